/* A card that stands where the picture was taken, at the pet's mean depth. Seen from that camera it covers
 * exactly the picture's pixels; seen from a later one, it stays in its place in the world. */
void main()
{
  float rim = 1.0 - card.hard_rim;
  pixel = corner * (vec2(textureSize(rgba_map, 0)) + 2.0 * rim) - rim;
  float w = mix(card.middle, 1.0, card.orthographic);
  gl_Position = card.clip_from_picture * vec4(pixel * w, card.middle, 1.0);
  gl_Position.z = 0.0; /* each fragment has its own depth */
}
