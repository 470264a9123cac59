/* Textures are filtered in the shader: Python cannot choose a sampler in every supported Blender. */

vec3 lut_entry(ivec3 node)
{
  return texelFetch(display_lut, ivec2(node.x + node.y * LUT_SIZE, node.z), 0).rgb;
}

/* The scene's view transform, by tetrahedral interpolation in its LUT. */
vec3 display_from_linear(vec3 linear_colour)
{
  vec3 coordinate = log2(max(linear_colour, vec3(0.0)) * LUT_TOE + 1.0) * LUT_STEPS_PER_STOP;
  coordinate = min(coordinate, vec3(float(LUT_SIZE) - 1.001));
  ivec3 node = ivec3(coordinate);
  vec3 fraction = coordinate - vec3(node);
  vec3 greater = vec3(fraction.x >= fraction.y ? 1.0 : 0.0, fraction.y >= fraction.z ? 1.0 : 0.0, fraction.z > fraction.x ? 1.0 : 0.0);
  vec3 not_less = 1.0 - greater.zxy;
  float largest = max(fraction.x, max(fraction.y, fraction.z));
  float smallest = min(fraction.x, min(fraction.y, fraction.z));
  float median = fraction.x + fraction.y + fraction.z - largest - smallest;
  return (1.0 - largest) * lut_entry(node) +
         (largest - median) * lut_entry(node + ivec3(min(greater, not_less))) +
         (median - smallest) * lut_entry(node + ivec3(max(greater, not_less))) +
         smallest * lut_entry(node + ivec3(1));
}

void main()
{
  ivec2 size = textureSize(rgba_map, 0);
  vec2 pixel = ray.xy / ray.z;
  vec2 first = floor(pixel - 0.5);
  vec2 fraction = pixel - 0.5 - first;
  vec4 rgba = vec4(0.0);
  float depth = 0.0;
  for (int i = 0; i < 4; i++) {
    ivec2 offset = ivec2(i & 1, i >> 1);
    ivec2 texel = ivec2(first) + offset;
    ivec2 inside = clamp(texel, ivec2(0), size - 1);
    vec2 weights = mix(1.0 - fraction, fraction, vec2(offset));
    float weight = weights.x * weights.y * (all(equal(texel, inside)) ? 1.0 : quad.clamp_edges);
    vec4 tap = weight * texelFetch(rgba_map, inside, 0);
    rgba += tap;
    depth += tap.a * texelFetch(depth_map, inside, 0).r;
  }
  if (rgba.a < quad.min_alpha || pixel.x < quad.first_column) {
    discard;
  }
  depth = depth / rgba.a - quad.depth_bias;
  vec4 clip = quad.clip_from_picture * vec4(pixel * mix(depth, 1.0, quad.orthographic), depth, 1.0);
  gl_FragDepth = clip.w > 0.0 ? clamp(0.5 * clip.z / clip.w + 0.5, 0.0, 1.0) : 0.0;

  vec3 straight = rgba.rgb / rgba.a;
#ifdef VIEW_TRANSFORM
  straight = display_from_linear(straight * quad.gain);
#endif
  /* Blender blends overlays in light that is linear for the display, and encodes the sum afterwards. */
  float alpha = min(rgba.a, 1.0);
  colour = vec4(pow(max(straight, vec3(1e-6)), vec3(quad.exponent)) * alpha, alpha);
}
