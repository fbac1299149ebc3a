package store

import (
	"bytes"
	"encoding/binary"
	"io"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/kopia/kopia/repo/compression"
)

// zstdHeader begins each content that tidemark has compressed. A zstd frame follows.
var zstdHeader = binary.BigEndian.AppendUint32(nil, uint32(compression.HeaderZstdFastest))

// zstdWindow covers a whole chunk, and a block of the default size.
const zstdWindow = 1 << 20

// leanCompressor writes the format of kopia's compressor, which holds 8 MiB of history for each
// content that is being stored, however short that is.
type leanCompressor struct {
	compression.Compressor
	encoders sync.Pool
}

// kopia's content manager has no option for a compressor, and looks it up in this table.
func init() {
	const id = compression.HeaderZstdFastest
	compression.ByHeaderID[id] = &leanCompressor{Compressor: compression.ByHeaderID[id]}
}

func (c *leanCompressor) Compress(output io.Writer, input io.Reader) (err error) {
	encoder, pooled := c.encoders.Get().(*zstd.Encoder)
	if !pooled {
		encoder, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(zstdWindow), zstd.WithEncoderConcurrency(1))
		if err != nil {
			return err
		}
	}
	defer c.encoders.Put(encoder)
	if _, err := output.Write(zstdHeader); err != nil {
		return err
	}
	encoder.Reset(output)
	if _, err := encoder.ReadFrom(input); err != nil {
		return err
	}
	return encoder.Close()
}

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) { return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0)) })

// decompress takes an authentic content, which begins with the header of its compression.
func decompress(data []byte, length uint32) ([]byte, error) {
	// Both decoders want some room beyond their output.
	plain := make([]byte, 0, length+bytes.MinRead)
	// kopia's decoder works on a stream, which is slower.
	if frame, ok := bytes.CutPrefix(data, zstdHeader); ok {
		decoder, err := zstdDecoder()
		if err != nil {
			return nil, err
		}
		return decoder.DecodeAll(frame, plain)
	}
	out := bytes.NewBuffer(plain)
	err := compression.DecompressByHeader(out, bytes.NewReader(data))
	return out.Bytes(), err
}
