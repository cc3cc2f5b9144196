// A stand-in. The real header only makes the Arduino tools find the library.
