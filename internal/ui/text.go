package ui

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// asText returns "" for what does not read as text. cut says that head is only
// the beginning of a file. guessed names the encoding unless it is UTF-8 or marked.
func asText(head []byte, cut bool) (text, guessed string) {
	fallback, guessed := guessEncoding(head)
	decoded, _, err := transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), head)
	text = string(decoded)
	if cut {
		text = strings.TrimRight(text, string(utf8.RuneError))
	}
	odd := 0
	for _, c := range text {
		if c == utf8.RuneError || c < ' ' && !strings.ContainsRune("\t\n\f\r\x1b", c) {
			odd++
		}
	}
	if err != nil || strings.Contains(text, "\x00") || odd > 1+len(text)/50 {
		return "", ""
	}
	return text, guessed
}

func guessEncoding(head []byte) (encoding.Encoding, string) {
	for _, mark := range []string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"} {
		if bytes.HasPrefix(head, []byte(mark)) {
			return unicode.UTF8, "" // The mark overrides it.
		}
	}
	// In UTF-16, every other byte of Latin text is zero.
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch most := len(head) / 3; {
	case zeros[1] > most && zeros[0] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "UTF-16"
	case zeros[0] > most && zeros[1] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "UTF-16"
	}
	// Other encodings seldom form a character of UTF-8 by chance.
	valid, invalid := 0, 0
	for rest := head; len(rest) > 0 && (len(head) < maxPreviewText || utf8.FullRune(rest)); {
		c, size := utf8.DecodeRune(rest)
		if size > 1 {
			valid++
		} else if c == utf8.RuneError {
			invalid++
		}
		rest = rest[size:]
	}
	if invalid > valid {
		return charmap.Windows1252, "Windows-1252"
	}
	return unicode.UTF8, ""
}
