id: mmgamp_zeromq_sink
label: Plain ZeroMQ Sink
category: '[mmGAMP]/Files'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5556

inputs:
- domain: message
  id: csi
  optional: true
- domain: message
  id: rejected
  optional: true
- domain: message
  id: status
  optional: true

templates:
  imports: from gnuradio import mmgamp
  make: mmgamp.zeromq_sink(address=${address})

documentation: |-
  Publishes estimates to programs without GNU Radio. Each ZeroMQ message has the port's name, a JSON object, and then the complex arrays as little-endian complex64. examples/zeromq_plain_client.py reads it.

  The socket has no authentication: bind an address other than 127.0.0.1 only on a network that you trust. A slow subscriber loses messages, and never holds the flowgraph back.

file_format: 1
