// A stand-in for a board. Its sensor reads lines of g and deg/s from the input, 100 to a second.
#pragma once

#include <stdlib.h>

#include <iostream>

inline unsigned long now_us = 0;
inline unsigned long micros() { return now_us; }
inline void delay(unsigned long) { exit(1); }

inline struct {
  void begin(long) {}
  template <typename Value>
  void print(Value value) { std::cout << value; }
  template <typename Value>
  void println(Value value) { std::cout << value << std::endl; }
} Serial;

inline struct {
  unsigned long read_us = 0;
  int begin() { return 1; }
  void setContinuousMode() {}
  int accelerationAvailable() { return read_us < now_us; }
  int gyroscopeAvailable() { return read_us < now_us; }
  void readAcceleration(float& x, float& y, float& z) {
    if (!(std::cin >> x >> y >> z)) exit(0);
  }
  void readGyroscope(float& x, float& y, float& z) {
    std::cin >> x >> y >> z;
    read_us += 10000;
  }
} IMU;

void setup();
void loop();
int main() {
  for (setup();; now_us += 1000) loop();
}
