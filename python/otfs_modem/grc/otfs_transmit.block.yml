id: otfs_transmit
label: OTFS Transmit
category: '[OTFS]'
flags: [python]

parameters:
- {id: profile, label: Profile, dtype: string, default: default}
- {id: mcs, label: Modulation and rate, dtype: string, default: qpsk-1/2}
- {id: bit_rate, label: Or bit rate, dtype: real, default: '0', hide: part}
- {id: peak_db, label: Peak limit (dB), dtype: raw, default: None, hide: part}
- {id: file_bytes, label: File length (bytes), dtype: int, default: '0', hide: part}

inputs:
- {domain: stream, dtype: byte}

outputs:
- {domain: stream, dtype: complex}

templates:
  imports: import otfs_modem.gnuradio
  make: otfs_modem.gnuradio.Transmit(${profile}, ${mcs}, ${bit_rate}, ${peak_db}, ${file_bytes})

documentation: |-
  Sends bytes as `otfs tx` does, at the profile's sample rate: 4 MS/s on default, lean and ofdm.
  A bit rate other than 0 chooses the modulation and code rate. With a file length, `otfs rx` can prove the file whole.

file_format: 1
