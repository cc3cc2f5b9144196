// A stand-in. Its methods are those that TFLite Micro's resolver had in 2023, of the ones that a
// board's live file may need, so a header that needs a later one does not compile.
#pragma once

namespace tflite {
struct MicroOpResolver {
  int added = 0, room = 0;
};

#define HAS(name) \
  void Add##name() { added++; }

template <unsigned int kCount>
struct MicroMutableOpResolver : MicroOpResolver {
  MicroMutableOpResolver() { room = kCount; }
  HAS(Abs) HAS(Add) HAS(ArgMax) HAS(Cast) HAS(Concatenation) HAS(Div) HAS(Equal) HAS(Exp)
  HAS(FullyConnected) HAS(Gather) HAS(GatherNd) HAS(Greater) HAS(GreaterEqual) HAS(Less)
  HAS(LessEqual) HAS(Log) HAS(LogicalAnd) HAS(LogicalOr) HAS(Maximum) HAS(Mean) HAS(Minimum)
  HAS(Mul) HAS(Pack) HAS(ReduceMax) HAS(Reshape) HAS(Rsqrt) HAS(SelectV2) HAS(Sqrt) HAS(Square)
  HAS(Sub) HAS(Sum) HAS(Unpack)
};
}  // namespace tflite
