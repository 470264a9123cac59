vec4 fetch(sampler2D map, vec2 coordinate)
{
  ivec2 size = textureSize(map, 0);
  return texelFetch(map, clamp(ivec2(coordinate * vec2(size)), ivec2(0), size - 1), 0);
}

/* How much of the pixel the strand of this cell covers at height h, and that strand's shade. */
vec2 strand(vec2 cell, float h, float pixel)
{
  /* Centre, length, and rank in thinning. */
  vec4 hair = texelFetch(strand_table, ivec2(floor(cell)) & (STRAND_TABLE - 1), 0);
  float rise = min(h / hair.z, 1.0);
  float radius = groom.strand_radius * (1.0 - rise * rise);
  float resolved = clamp((radius - distance(fract(cell), hair.xy)) / pixel + 0.5, 0.0, 1.0);
  resolved *= min(2.0 * radius / pixel, 1.0);
  /* Strands smaller than a pixel fade to their mean cover, or they would sparkle. */
  float cover = mix(resolved, min(3.1416 * radius * radius, 1.0), smoothstep(0.7, 1.6, pixel));
  float grows = float(hair.w < groom.density * surface.w);
  return vec2(cover * grows, 0.8 + 0.4 * fract(hair.w * 61.0));
}

void main()
{
  vec2 source = surface.xy;
  float h = layer.x;
  float pixel = max(groom.cells * min(length(dFdx(source)), length(dFdy(source))), 1e-4);
  bool undercoat = h * groom.layers < 1.5;
  float wetness = 0.0;
  float visibility = lighting.w * float(surface.z > MIN_LENGTH);

#ifdef CLUMP
  /* Algorithm 2, with Eq. 5. The mask holds the clump's centre, radius and wetness. */
  vec4 mask = fetch(mask_map, source);
  wetness = min(mask.w + groom.wetness, 1.0);
  float reach = min(mask.z, CLUMP_REACH * groom.uv_length * surface.z);
  vec2 from_centre = source - mask.xy;
  float pull = MAX_CLUMP_PULL * layer.y * mix(groom.clumping, 1.0, wetness) * reach;
  source += from_centre * (pull * inversesqrt(dot(from_centre, from_centre) + 1e-16));
  /* No strand comes here from another clump, or from dry fur into a drop. */
  vec4 source_mask = fetch(mask_map, source);
  vec2 centre_offset = source_mask.xy - mask.xy;
  visibility *= float(dot(centre_offset, centre_offset) <= 0.25 * mask.z * mask.z && (mask.w == 0.0 || source_mask.w > 0.0));
#endif

  /* Colour, and the tuft's relative length. */
  vec4 tuft = fetch(colour_map, source);
  vec2 hair = strand(source * groom.cells, h / max(tuft.a, 0.01), pixel);
  float alpha = visibility * (undercoat ? max(hair.x, groom.density * surface.w) : hair.x);
  if (alpha < 0.004) {
    discard;
  }

  vec3 diffuse = tuft.rgb * (hair.y * (1.0 - WET_DARKENING * wetness) * lighting.x);
  float highlight = pow(clamp(lighting.z, 1e-3, 1.0), 40.0 + 120.0 * wetness);
  float gloss = groom.shine * (0.25 + 1.5 * wetness) * lighting.y * highlight;
  /* The paper's root shadow, with its K = 1 / root_shadow. Short fur hides little of itself. */
  float shadow = 1.0 - groom.root_shadow * (1.0 - h) * min(0.4 + surface.z, 1.0);
  colour = vec4(shadow * (diffuse + gloss * h * sqrt(tuft.rgb)), alpha);
}
