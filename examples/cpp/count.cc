// Proves a build of TFLite Micro on the test vector, and then counts the samples of its input.
//
//   metasense export --checkpoint mine --out model.tflite --live --c_array
//   c++ -std=c++17 -DTF_LITE_STATIC_MEMORY -I. -I../arduino/count_repetitions -I"$MICRO"
//       -I"$FLATBUFFERS/include" count.cc libtensorflow-microlite.a -o count
//   ./count < samples.csv
//
// The input is the model's channels with commas between them, a sample to a line and no header.
// Their rate is model_rate_hz, which the export prints. It may be another than the model's own.
//
// No registry offers TFLite Micro's C++ sources, so this has not been linked with them. The tests
// compile and run it against a stand-in for its classes, which passes each step to the real
// interpreter of its Python package.

#include <math.h>
#include <stdio.h>

#include "counter.h"
#include "model.test.h"

static Counter counter;

template <int kSize>
static bool Matches(int output, const float (&expected)[kSize]) {
  for (int i = 0; i < kSize; i++) {
    if (!(fabsf(counter.Output(output)[i] - expected[i]) <= model_test_tolerance)) return false;
  }
  return true;
}

// Returns the first step of the test vector that gives other outputs, or -1.
static int FirstWrongStep() {
  for (int i = 0; i < model_test_steps; i++) {
    const bool is_right = counter.Step(model_test_samples[i], model_test_valid[i][0]) &&
                          Matches(model_output_label, model_test_label[i]) &&
                          Matches(model_output_count, model_test_count[i]) &&
                          Matches(model_output_repetition, model_test_repetition[i]) &&
                          Matches(model_output_set, model_test_set[i]);
    if (!is_right) return i;
  }
  return -1;
}

static bool Step(const float* samples, float valid) {
  if (!counter.Step(samples, valid)) return false;
  const float* set = counter.Output(model_output_set);
  if (set[model_set_repetitions] > 0) {
    printf("A set of %.0f %s\n", set[model_set_repetitions], model_classes[int(set[model_set_label])]);
  }
  return true;
}

int main() {
  if (!counter.Begin()) return fputs("The model did not start.\n", stderr), 1;
  if (const int wrong = FirstWrongStep(); wrong >= 0) {
    return fprintf(stderr, "The test vector fails at step %d.\n", wrong), 1;
  }
  puts("The test vector passes.");
  counter.Reset();
  float samples[Counter::kValues] = {};
  for (int filled = 0; scanf("%f ,", &samples[filled]) == 1;) {
    filled = (filled + 1) % Counter::kValues;
    if (filled == 0 && !Step(samples, 1)) return 1;
  }
  if (!feof(stdin)) return fputs("The input holds something that is no number.\n", stderr), 1;
  for (int i = 0; i < model_end_steps; i++) {
    if (!Step(samples, -1)) return 1;
  }
}
