// A stand-in for a board. Its sensor reads lines of g and deg/s from the input, 119 to a second.
#pragma once

#include <stdlib.h>

#include <iostream>

inline void delay(unsigned long) { exit(1); }

inline struct {
  void begin(long) {}
  template <typename Value>
  void print(Value value) { std::cout << value; }
  template <typename Value>
  void println(Value value) { std::cout << value << std::endl; }
} Serial;

inline struct {
  int begin() { return 1; }
  float accelerationSampleRate() { return 119; }
  void setContinuousMode() {}
  int accelerationAvailable() { return 1; }
  int gyroscopeAvailable() { return 1; }
  void readAcceleration(float& x, float& y, float& z) {
    if (!(std::cin >> x >> y >> z)) exit(0);
  }
  void readGyroscope(float& x, float& y, float& z) { std::cin >> x >> y >> z; }
} IMU;

void setup();
void loop();
int main() {
  for (setup();;) loop();
}
