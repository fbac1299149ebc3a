package ui

import (
	"bufio"
	"cmp"
	"encoding/base64"
	"errors"
	"io"
	"regexp"
	"strings"
)

var attachmentName = regexp.MustCompile(`;X-FILENAME="([^"]*)"`)

// splitCalendar streams the attachments of an exported event to visit, and
// returns the other lines, which are cut off after maxCard bytes. The library
// that parses those would hold every attachment in memory.
func splitCalendar(content io.Reader, visit attachmentVisitor) (rest []byte, err error) {
	in := bufio.NewReader(content)
	for {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return rest, nil
		}
		line := bufio.NewReaderSize(&foldedLine{in: in}, 128)
		head, err := lineHead(line)
		if err != nil {
			return nil, err
		}
		if strings.HasPrefix(head, "ATTACH;ENCODING=BASE64") {
			name := append(attachmentName.FindStringSubmatch(head), "", "")[1]
			err = visit(cmp.Or(name, "attachment"), base64.NewDecoder(base64.StdEncoding, line))
		} else if len(rest) < maxCard {
			var value []byte
			value, err = io.ReadAll(io.LimitReader(line, maxCard))
			rest = append(append(append(rest, head...), value...), "\r\n"...)
		}
		if err == nil {
			_, err = io.Copy(io.Discard, line)
		}
		if err != nil {
			return nil, err
		}
	}
}

// lineHead reads the name and the parameters of a line, and the colon after them.
func lineHead(line *bufio.Reader) (head string, err error) {
	for head == "" || strings.Count(head, `"`)%2 == 1 {
		part, err := line.ReadString(':')
		head += part
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return "", err
		}
	}
	return head, nil
}

// foldedLine reads one content line, which goes on wherever a break is followed by a space.
type foldedLine struct {
	in    *bufio.Reader
	ended bool
}

func (l *foldedLine) Read(p []byte) (n int, err error) {
	for n < len(p) && !l.ended {
		c, err := l.in.ReadByte()
		switch {
		case err != nil:
			return n, err
		case c == '\n':
			next, err := l.in.Peek(1)
			if err != nil && !errors.Is(err, io.EOF) {
				return n, err
			}
			l.ended = string(next) != " "
			if !l.ended {
				_, _ = l.in.Discard(1) // It is in the buffer.
			}
		case c != '\r':
			p[n] = c
			n++
		}
	}
	if l.ended {
		return n, io.EOF
	}
	return n, nil
}
