/* One instance for each layer, innermost first. strand_shape.py gives strands the same shape. */

void main()
{
  float h = float(gl_InstanceID + 1) / groom.layers;
  vec3 n = normal_density.xyz;
  float wetness = rest_tip_wetness.w;

  /* The guide's quadratic Bezier, for a strand of unit length. */
  vec3 control = 0.5 * normalize(n + rest_tip_wetness.xyz);
  vec3 offset = 2.0 * h * (1.0 - h) * control + h * h * tip;
  vec3 tangent = (2.0 - 4.0 * h) * control + 2.0 * h * tip;

#ifdef CURL
  /* Eq. 4. */
  float angular_rate = 6.2831853 * groom.curl_frequency;
  float angle = angular_rate * h + comb_phase.w;
  vec3 outward = cos(angle) * comb_phase.xyz + sin(angle) * cross(n, comb_phase.xyz);
  float radius = (1.0 - wetness) * groom.curl_radius;
  offset += radius * h * outward;
  tangent += radius * (outward + angular_rate * h * cross(n, outward));
#endif

  vec3 position = root_length.xyz + groom.world_length * root_length.w * offset;
  gl_Position = groom.clip_from_world * vec4(position, 1.0);
  /* The lowest layer of short fur is too near the skin for the depth buffer's precision. */
  gl_Position.z -= 1e-6 * gl_Position.w;

  /* Eq. 6, once for each vertex and layer. L and E both point away from the fur, hence the minus. */
  vec3 t = normalize(tangent + 1e-6);
  vec3 e = normalize(groom.eye.xyz - groom.eye.w * position);
  float tl = dot(t, groom.light.xyz);
  float te = dot(t, e);
  float sin_tl = sqrt(max(1.0 - tl * tl, 0.0));
  float sin_te = sqrt(max(1.0 - te * te, 0.0));
  /* The body hides the light from its far side, and the sky from its underside. */
  float lit = smoothstep(-0.35, 0.6, dot(n, groom.light.xyz));
  float sky = 0.42 + 0.14 * n.z;
  /* Layers come in the wrong order on the far side, where they would cover the near side's fur. */
  float facing = smoothstep(-0.3, -0.05, dot(n, e));
  lighting = vec4(sky + 0.75 * lit * sin_tl, lit, sin_tl * sin_te - tl * te, facing);

  surface = vec4(uv, root_length.w, normal_density.w);
  float gathered = 1.0 + log(h) / log(groom.layers);
  layer = vec2(h, mix(h, gathered, groom.clump_shape));
}
