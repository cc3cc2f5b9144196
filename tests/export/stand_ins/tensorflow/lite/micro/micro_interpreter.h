// A stand-in, which sends each call over two pipes to the real interpreter in serve_micro.py.
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <vector>

#include "tensorflow/lite/micro/micro_mutable_op_resolver.h"

enum TfLiteStatus { kTfLiteOk, kTfLiteError };
struct TfLiteTensor {
  union {
    float* f;
  } data;
  uint32_t bytes;
};

namespace tflite {
struct Model;
inline const Model* GetModel(const void* bytes) { return static_cast<const Model*>(bytes); }

class MicroInterpreter {
 public:
  MicroInterpreter(const Model* model, const MicroOpResolver& resolver, uint8_t*, size_t arena)
      : model_(model), resolver_(resolver), arena_(arena) {}

  TfLiteStatus AllocateTensors() {
    if (resolver_.added != resolver_.room) return kTfLiteError;
    to_ = fdopen(atoi(getenv("TO_MICRO")), "wb");
    from_ = fdopen(atoi(getenv("FROM_MICRO")), "rb");
    const uint32_t sizes[] = {arena_, model_tflite_len};
    fwrite(sizes, sizeof(sizes), 1, to_);
    fwrite(model_, model_tflite_len, 1, to_);
    fflush(to_);
    for (auto* tensors : {&inputs_, &outputs_}) {
      for (uint32_t bytes; fread(&bytes, 4, 1, from_) && bytes;) {
        tensors->push_back({{static_cast<float*>(malloc(bytes))}, bytes});
      }
    }
    return outputs_.empty() ? kTfLiteError : kTfLiteOk;
  }

  TfLiteStatus Invoke() {
    for (auto& own : inputs_) fwrite(own.data.f, own.bytes, 1, to_);
    fflush(to_);
    for (auto& own : outputs_) {
      if (!fread(own.data.f, own.bytes, 1, from_)) return kTfLiteError;
    }
    return kTfLiteOk;
  }

  TfLiteTensor* input(size_t index) { return &inputs_.at(index); }
  TfLiteTensor* output(size_t index) { return &outputs_.at(index); }

 private:
  const Model* model_;
  const MicroOpResolver& resolver_;
  uint32_t arena_;
  FILE *to_, *from_;
  std::vector<TfLiteTensor> inputs_, outputs_;
};
}  // namespace tflite
