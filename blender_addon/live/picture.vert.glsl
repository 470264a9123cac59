/* A card that stands where the picture was taken. Seen from that camera it covers exactly the picture's
 * pixels. For a later camera it is cut into cells and takes the picture's depth, so it has parallax. */

/* The mean depth of the pet near a pixel; far from it, the mean of the whole. */
float depth_near(vec2 pixel, ivec2 size)
{
  vec2 sum = vec2(card.middle, 1.0) * 1e-4;
  for (int i = 0; i < 25; i++) {
    vec2 offset = vec2(float(i % 5 - 2), float(i / 5 - 2));
    ivec2 texel = clamp(ivec2(pixel + offset * vec2(size) * 0.6 / card.cells), ivec2(0), size - 1);
    float weight = texelFetch(rgba_map, texel, 0).a * exp2(-dot(offset, offset));
    sum += vec2(texelFetch(depth_map, texel, 0).r, 1.0) * weight;
  }
  return sum.x / sum.y;
}

void main()
{
  ivec2 size = textureSize(rgba_map, 0);
  float rim = 1.0 - card.hard_rim;
  vec2 pixel = corner * (vec2(size) + 2.0 * rim) - rim;
  float depth = card.cells > 1.0 ? depth_near(pixel, size) : card.middle;
  ray = vec3(pixel, 1.0) * mix(depth, 1.0, card.orthographic);
  gl_Position = card.clip_from_picture * vec4(ray.xy, depth, 1.0);
  gl_Position.z = 0.0; /* each fragment has its own depth */
}
