/* A quad in the frustum of the camera that rendered the picture, where it covers exactly the picture's
 * pixels. For any other camera it is subdivided and displaced by the picture's depth, which reprojects it. */

/* The pet's mean depth around a pixel. Where the pet covers nothing, its overall mean depth. */
float depth_near(vec2 pixel, ivec2 size)
{
  vec2 sum = vec2(quad.mean_depth, 1.0) * 1e-4;
  for (int i = 0; i < 25; i++) {
    vec2 offset = vec2(float(i % 5 - 2), float(i / 5 - 2));
    ivec2 texel = clamp(ivec2(pixel + offset * vec2(size) * 0.6 / quad.cells), ivec2(0), size - 1);
    float weight = texelFetch(rgba_map, texel, 0).a * exp2(-dot(offset, offset));
    sum += vec2(texelFetch(depth_map, texel, 0).r, 1.0) * weight;
  }
  return sum.x / sum.y;
}

void main()
{
  ivec2 size = textureSize(rgba_map, 0);
  float border = 1.0 - quad.clamp_edges;
  vec2 pixel = corner * (vec2(size) + 2.0 * border) - border;
  float depth = quad.cells > 1.0 ? depth_near(pixel, size) : quad.mean_depth;
  ray = vec3(pixel, 1.0) * mix(depth, 1.0, quad.orthographic);
  gl_Position = quad.clip_from_picture * vec4(ray.xy, depth, 1.0);
  gl_Position.z = 0.0; /* each fragment has its own depth */
}
