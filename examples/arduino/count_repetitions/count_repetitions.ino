// Counts repetitions on an Arduino Nano 33 BLE, and prints them to the serial port.
//
//   metasense export --checkpoint mine --out model.tflite --live --c_array
//
// Put model.h beside this file, and install the libraries Arduino_LSM9DS1 and Chirale_TensorFlowLite.
// Teach the model with recordings from the same board, worn in the same way. A step must take under
// 40 ms on average, or the sensor drops readings.
//
// This sketch has not been on a board, nor through the Arduino toolchain. The tests compile and run
// it on a PC, against stand-ins for the board and for TFLite Micro's C++ classes.

#include <Arduino_LSM9DS1.h>
#include <Chirale_TensorFlowLite.h>

#include "counter.h"

static_assert(model_channel_count == 3 || model_channel_count == 6, "Read your channels below.");
static_assert(model_rate_hz <= 100, "The sensor is slower than the model.");
constexpr float kGravity = 9.80665f, kRadians = 0.01745329f;

Counter counter;
float samples[Counter::kValues];
float sums[6];  // Of the readings since the last sample.
int readings = 0, filled = 0;
float progress = 0;  // The share of a sample that those readings span.

void report() {
  const float* repetition = counter.Output(model_output_repetition);
  const float* set = counter.Output(model_output_set);
  if (set[model_set_repetitions] > 0) {
    Serial.print("A set of ");
    Serial.print(int(set[model_set_repetitions]));
    Serial.print(" ");
    Serial.println(model_classes[int(set[model_set_label])]);
  }
  if (repetition[model_repetition_number] > 0) {
    Serial.print(int(repetition[model_repetition_number]));
    Serial.print(" ");
    Serial.println(model_forms[int(repetition[model_repetition_form])]);
  }
}

void setup() {
  Serial.begin(115200);
  while (!IMU.begin() || !counter.Begin()) {
    Serial.println("The sensor or the model did not start.");
    delay(1000);
  }
  IMU.setContinuousMode();  // The sensor then keeps its readings while a step runs.
}

// The sensor's own rate is the clock, so the time that a step takes does not move any sample.
void loop() {
  if (!IMU.accelerationAvailable() || !IMU.gyroscopeAvailable()) return;
  float now[6];
  IMU.readAcceleration(now[0], now[1], now[2]);
  IMU.readGyroscope(now[3], now[4], now[5]);
  for (int i = 0; i < 6; i++) sums[i] += now[i] * (i < 3 ? kGravity : kRadians);
  readings++;
  progress += model_rate_hz / IMU.accelerationSampleRate();
  if (progress < 1) return;

  // The mean of these readings is one sample at the model's rate.
  for (int i = 0; i < model_channel_count; i++) samples[filled++] = sums[i] / readings;
  memset(sums, 0, sizeof(sums));
  readings = 0;
  progress -= 1;
  if (filled < Counter::kValues) return;
  if (counter.Step(samples, 1)) report();
  filled = 0;
}
