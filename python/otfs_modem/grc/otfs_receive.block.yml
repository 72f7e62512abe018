id: otfs_receive
label: OTFS Receive
category: '[OTFS]'
flags: [python]

parameters:
- {id: profile, label: Profile, dtype: string, default: default}
- {id: sample_rate_hz, label: Sample rate (Hz), dtype: raw, default: None}
- {id: offset_hz, label: Offset (Hz), dtype: real, default: '0', hide: part}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${antennas}'}

outputs:
- {domain: stream, dtype: byte}
- {domain: message, id: frames, optional: true}

templates:
  imports: import otfs_modem.gnuradio
  make: otfs_modem.gnuradio.Receive(${profile}, ${antennas}, sample_rate_hz=${sample_rate_hz}, offset_hz=${offset_hz})

documentation: |-
  Gives the bytes that were sent, with zeros for what was lost. Without a sample rate, it takes the profile's.
  The port frames has a PDU for each frame that was found: its payload, with its outcome and estimates.

file_format: 1
