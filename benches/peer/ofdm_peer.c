/* The peer: liquid-dsp's ofdmflexframe on a clean channel. Prints payload bits received per second of processor time. */
#include <complex.h>
#include <liquid/liquid.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { SUBCARRIERS = 64, PREFIX = 8, PAYLOAD_BYTES = 400, FRAMES = 3000, MAX_FRAME_SAMPLES = 8192 };

static int count_frame(unsigned char *header, int header_valid, unsigned char *payload, unsigned int length,
                       int payload_valid, framesyncstats_s stats, void *good_frames) {
    *(int *)good_frames += header_valid && payload_valid;
    return 0;
}

int main(void) {
    ofdmflexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_GOLAY2412, LIQUID_MODEM_QPSK};
    ofdmflexframegen generator = ofdmflexframegen_create(SUBCARRIERS, PREFIX, 0, NULL, &properties);
    float complex *samples = calloc((size_t)FRAMES * MAX_FRAME_SAMPLES, sizeof *samples);
    unsigned char header[8] = {0}, payload[PAYLOAD_BYTES];
    size_t count = 0;
    for (int frame = 0; frame < FRAMES; frame++) {
        for (int byte = 0; byte < PAYLOAD_BYTES; byte++) payload[byte] = rand();
        ofdmflexframegen_assemble(generator, header, payload, PAYLOAD_BYTES);
        for (int done = 0; !done; count += SUBCARRIERS + PREFIX)
            done = ofdmflexframegen_write(generator, samples + count, SUBCARRIERS + PREFIX);
    }
    /* 30 dB, as ours gets. */
    for (size_t index = 0; index < count; index++) samples[index] += 0.0224f * (randnf() + I * randnf());

    int good_frames = 0;
    ofdmflexframesync receiver = ofdmflexframesync_create(SUBCARRIERS, PREFIX, 0, NULL, count_frame, &good_frames);
    clock_t started = clock();
    ofdmflexframesync_execute(receiver, samples, count);
    double seconds = (double)(clock() - started) / CLOCKS_PER_SEC;
    printf("%.0f\n", good_frames * 8.0 * PAYLOAD_BYTES / seconds);
    return good_frames < FRAMES * 0.99;
}
