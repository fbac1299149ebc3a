package eml

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

// splitter reads the sections of a multipart: first the text before the first boundary,
// then each part. Unlike the standard reader, it leaves a part's header to its caller
// and keeps a last part that has no boundary after it.
type splitter struct {
	r         *bufio.Reader
	delimiter []byte

	// out is ready to be read. held is the line break after it, which belongs to the
	// boundary if one follows.
	out     bytes.Buffer
	held    []byte
	midLine bool
	// ended says that the section is over, closed that it was by the final boundary,
	// and drained that it was by the end of the content.
	ended, closed, drained bool
}

func newSplitter(content io.Reader, boundary string) *splitter {
	return &splitter{r: bufio.NewReader(content), delimiter: []byte("--" + boundary)}
}

func (s *splitter) Read(p []byte) (int, error) {
	for s.out.Len() < len(p) && !s.ended {
		if err := s.readLine(); err != nil {
			return 0, err
		}
	}
	return s.out.Read(p)
}

func (s *splitter) readLine() error {
	line, err := s.r.ReadSlice('\n')
	long := errors.Is(err, bufio.ErrBufferFull)
	if err != nil && !long && !errors.Is(err, io.EOF) {
		return err
	}
	if rest, found := bytes.CutPrefix(line, s.delimiter); found && !s.midLine {
		rest = bytes.TrimSpace(rest)
		if len(rest) == 0 || string(rest) == "--" {
			s.ended, s.closed, s.held = true, len(rest) > 0, s.held[:0]
			return nil
		}
	}
	if long && line[len(line)-1] == '\r' {
		line = line[:len(line)-1]
		_ = s.r.UnreadByte() // it cannot fail straight after a read
	}
	text := line
	if err == nil {
		text = bytes.TrimSuffix(line[:len(line)-1], []byte("\r"))
	}
	s.out.Write(s.held)
	s.out.Write(text)
	s.held, s.midLine = append(s.held[:0], line[len(text):]...), long
	s.drained = errors.Is(err, io.EOF)
	s.ended = s.drained
	return nil
}

// next skips the rest of the section, and reports whether a part follows.
func (s *splitter) next() (bool, error) {
	if _, err := io.Copy(io.Discard, s); err != nil || s.closed || s.drained {
		return false, err
	}
	s.ended = false
	return true, nil
}
