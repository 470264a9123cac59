/* Textures are filtered by hand: Python cannot choose a sampler in every supported Blender. */

vec3 table_entry(ivec3 node)
{
  return texelFetch(display_table, ivec2(node.x + node.y * NODES, node.z), 0).rgb;
}

/* The scene's view transform, by tetrahedral interpolation in its table. */
vec3 display_from_linear(vec3 linear_colour)
{
  vec3 at = log2(max(linear_colour, vec3(0.0)) * TOE + 1.0) * NODES_PER_STOP;
  at = min(at, vec3(float(NODES) - 1.001));
  ivec3 node = ivec3(at);
  vec3 part = at - vec3(node);
  vec3 beats = vec3(part.x >= part.y ? 1.0 : 0.0, part.y >= part.z ? 1.0 : 0.0, part.z > part.x ? 1.0 : 0.0);
  vec3 unbeaten = 1.0 - beats.zxy;
  float most = max(part.x, max(part.y, part.z));
  float least = min(part.x, min(part.y, part.z));
  float between = part.x + part.y + part.z - most - least;
  return (1.0 - most) * table_entry(node) +
         (most - between) * table_entry(node + ivec3(min(beats, unbeaten))) +
         (between - least) * table_entry(node + ivec3(max(beats, unbeaten))) +
         least * table_entry(node + ivec3(1));
}

void main()
{
  ivec2 size = textureSize(rgba_map, 0);
  vec2 pixel = ray.xy / ray.z;
  vec2 first = floor(pixel - 0.5);
  vec2 part = pixel - 0.5 - first;
  vec4 rgba = vec4(0.0);
  float depth = 0.0;
  for (int i = 0; i < 4; i++) {
    ivec2 offset = ivec2(i & 1, i >> 1);
    ivec2 texel = ivec2(first) + offset;
    ivec2 inside = clamp(texel, ivec2(0), size - 1);
    vec2 weights = mix(1.0 - part, part, vec2(offset));
    float weight = weights.x * weights.y * (all(equal(texel, inside)) ? 1.0 : card.hard_rim);
    vec4 tap = weight * texelFetch(rgba_map, inside, 0);
    rgba += tap;
    depth += tap.a * texelFetch(depth_map, inside, 0).r;
  }
  if (rgba.a < card.least_alpha || pixel.x < card.first_column) {
    discard;
  }
  depth = depth / rgba.a - card.nearer;
  vec4 clip = card.clip_from_picture * vec4(pixel * mix(depth, 1.0, card.orthographic), depth, 1.0);
  gl_FragDepth = clip.w > 0.0 ? clamp(0.5 * clip.z / clip.w + 0.5, 0.0, 1.0) : 0.0;

  vec3 straight = rgba.rgb / rgba.a;
#ifdef VIEW_TRANSFORM
  straight = display_from_linear(straight * card.gain);
#endif
  /* Blender blends overlays in light that is linear for the display, and encodes the sum afterwards. */
  float alpha = min(rgba.a, 1.0);
  colour = vec4(pow(max(straight, vec3(1e-6)), vec3(card.exponent)) * alpha, alpha);
}
