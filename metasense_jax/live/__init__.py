"""A model's whole live recognition as one pure function, which an exported file holds.

`whole_step` joins the stages. `arrival` bridges lost samples and ends a stretch, and `ticking`
brings the samples to the rings' rate. `tallying` runs `cycles.step`, and keeps the running count.
`framing` cuts windows or gestures, `answering` labels them, and `joining` makes bouts of them.
`knowledge` holds what the stages know of the person, and `lessons` adds to it on a device.

Every state is a tree of float32 arrays, and zeros are the state at the start. All times are ages,
so nothing grows with the length of a stream.
"""
