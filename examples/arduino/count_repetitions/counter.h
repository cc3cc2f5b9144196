// Runs a live file on TFLite Micro. The sketch beside this and the C++ program both use it.
#pragma once

#include <string.h>

#include "model.h"
#include "tensorflow/lite/micro/micro_interpreter.h"
#include "tensorflow/lite/micro/micro_mutable_op_resolver.h"

class Counter {
 public:
  static constexpr int kValues = model_step_samples * model_channel_count;

  // It holds the arena, so make it a global or a static, and not a local variable.
  Counter() : interpreter_(tflite::GetModel(model_tflite), resolver_, arena_, sizeof(arena_)) {}

  // Returns whether the arena and the operators suffice.
  bool Begin() {
    model_add_operators(resolver_);
    if (interpreter_.AllocateTensors() != kTfLiteOk) return false;
    Reset();
    return true;
  }

  void Reset() { memset(Input(model_input_state), 0, model_state_size * sizeof(float)); }

  // Takes kValues samples. `valid` is 1, or 0 if they were lost, or -1 to end the stream.
  bool Step(const float* samples, float valid) {
    for (int i = 0; i < kValues; i++) {
      Input(model_input_samples)[i] = samples[i];
      Input(model_input_valid)[i] = valid;
    }
    if (interpreter_.Invoke() != kTfLiteOk) return false;
    // The file's plan of memory puts both states in one place, so this copy is seldom needed.
    if (Input(model_input_state) != Output(model_output_state)) {
      memmove(Input(model_input_state), Output(model_output_state),
              model_state_size * sizeof(float));
    }
    return true;
  }

  // An output of the last step, such as model_output_count. It lasts until the next step.
  const float* Output(int index) { return interpreter_.output(index)->data.f; }

 private:
  float* Input(int index) { return interpreter_.input(index)->data.f; }

  alignas(16) uint8_t arena_[model_arena_bytes];
  tflite::MicroMutableOpResolver<model_operator_count> resolver_;
  tflite::MicroInterpreter interpreter_;
};
