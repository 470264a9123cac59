// The fast shader: two 1x1 convolutions and a 3x3 one, evaluated only where a ray hit the animal.
#pragma once
#include "records.h"

template <int IN, int OUT> FN void dense_relu(const float* weights, const float* in, float* out) {
    // Even and odd inputs are summed separately, which hides the latency of the additions.
    F8 even[OUT / 8], odd[OUT / 8];
    UNROLL for (int o = 0; o < OUT / 8; o++) even[o] = load8(weights + IN * OUT + 8 * o), odd[o] = splat8(0.f);
    UNROLL for (int k = 0; k < IN; k += 2) {
        UNROLL for (int o = 0; o < OUT / 8; o++) {
            even[o] += load8(weights + k * OUT + 8 * o) * in[k];
            odd[o] += load8(weights + (k + 1) * OUT + 8 * o) * in[k + 1];
        }
    }
    UNROLL for (int o = 0; o < OUT / 8; o++) store(out + 8 * o, vmax(even[o] + odd[o], splat8(0.f)));
}

// Weights are laid out input by output, with the bias as the last row.
struct EncodePixelsArgs {
    const float* view;
    const int* tiles;
    const float* gathered;
    const float* first_layer;
    const float* second_layer;
    int tiles_across;
    float* encoded;
};

FN void item(const EncodePixelsArgs& a, int i) {
    const ViewUniforms& view = *(const ViewUniforms*)a.view;
    const Gathered& ray = ((const Gathered*)a.gathered)[i];
    float alpha = ray.voxel[ALPHA_LANE], inverse_alpha = 1.f / (alpha + ALPHA_EPSILON);
    alignas(16) float in[CHANNEL_SHADER_INPUT_COUNT], hidden[HIDDEN_CHANNELS], latent[LATENT_CHANNELS] = {};
    if (alpha > 0.f) {
        Pixel pixel = pixel_of(a.tiles, a.tiles_across, i);
        F4 direction = ray_direction(view, pixel.x + 0.5f, pixel.y + 0.5f), voxel = ray.voxel * inverse_alpha;
        direction[CHANNEL_RAY_DOT_LIGHT - CHANNEL_RAY_DIRECTION] = dot(direction, view.key_light);
        voxel[ALPHA_LANE] = alpha;
        store(in, ray.corner_low * inverse_alpha);
        store(in + 8, ray.corner_high * inverse_alpha);
        store(in + CHANNEL_VOXEL_COLOUR, voxel);
        store(in + CHANNEL_RAY_DIRECTION, direction);
        dense_relu<CHANNEL_SHADER_INPUT_COUNT, HIDDEN_CHANNELS>(a.first_layer, in, hidden);
        dense_relu<HIDDEN_CHANNELS, LATENT_CHANNELS>(a.second_layer, hidden, latent);
    }
    // The latent fades with alpha, so a pixel does not pop when the animal first covers it.
    UNROLL for (int k = 0; k < LATENT_CHANNELS; k += 8)
        store(a.encoded + int64(i) * LATENT_CHANNELS + k, load8(latent + k) * (alpha * inverse_alpha));
}

// `slots` gives each tile of the image its index among the tiles in use, or -1.
struct ShadePixelsArgs {
    const int* tiles;
    const int* slots;
    const float* gathered;
    const float* encoded;
    const float* taps;
    int tiles_across;
    int width;
    int height;
    float brightness;
    int left;
    int top;
    int stride;
    float* rgba;
    float* depth;
};

FN void item(const ShadePixelsArgs& a, int i) {
    const Gathered& ray = ((const Gathered*)a.gathered)[i];
    float alpha = ray.voxel[ALPHA_LANE];
    if (!(alpha > 0.f)) return;
    Pixel pixel = pixel_of(a.tiles, a.tiles_across, i);
    bool inside_tile = unsigned(pixel.x % TILE - 1) < TILE - 2 && unsigned(pixel.y % TILE - 1) < TILE - 2;
    F8 sums[4] = {splat8(0.f), splat8(0.f), splat8(0.f), splat8(0.f)};
    UNROLL for (int tap = 0; tap < 9; tap++) {
        int neighbour = i + (tap / 3 - 1) * TILE + tap % 3 - 1;
        if (!inside_tile) {
            unsigned x = pixel.x + tap % 3 - 1, y = pixel.y + tap / 3 - 1;
            if (x >= unsigned(a.width) || y >= unsigned(a.height)) continue;
            int slot = a.slots[y / TILE * a.tiles_across + x / TILE];
            if (slot < 0) continue;
            neighbour = slot * TILE_PIXELS + y % TILE * TILE + x % TILE;
        }
        UNROLL for (int k = 0; k < LATENT_CHANNELS; k += 8) {
            F8 latent = load8(a.encoded + int64(neighbour) * LATENT_CHANNELS + k);
            UNROLL for (int o = 0; o < 4; o++) sums[o] += latent * load8(a.taps + (4 * tap + o) * LATENT_CHANNELS + k);
        }
    }
    F4 residual = {reduce_add(sums[0]), reduce_add(sums[1]), reduce_add(sums[2]), reduce_add(sums[3])};
    F4 base = (low(ray.corner_low) + ray.voxel) / (alpha + ALPHA_EPSILON);
    F4 amplitude = base + residual * (base + 0.3f), colour = amplitude * amplitude * a.brightness;
    float coarse = vmin(alpha / (1.f - STOP_TRANSMITTANCE), 1.f);
    colour[3] = 1.f;
    int64 at = int64(pixel.y - a.top) * a.stride + pixel.x - a.left;
    store(a.rgba + 4 * at, colour * (coarse + coarse * (1.f - coarse) * residual[3] / (1.f + vabs(residual[3]))));
    a.depth[at] = ray.depth[0] / alpha;
}
