package match

import (
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

var (
	// plainLetters replaces the letters whose accent is no character of its own.
	plainLetters = strings.NewReplacer("ø", "o", "ł", "l", "đ", "d", "ð", "d", "ħ", "h", "ı", "i", "æ", "ae", "œ", "oe", "þ", "th", "’", "'")
	// spelledOut is how those who lack these letters write them in German and Scandinavian names.
	spelledOut = strings.NewReplacer("ä", "ae", "ö", "oe", "ü", "ue", "ø", "oe", "å", "aa")
)

// Plain drops letter case and accents, and takes a backslash for a slash. Marks
// that make another letter in scripts such as Japanese or Hindi stay.
func Plain(text string) string {
	text = strings.ReplaceAll(text, `\`, "/")
	if isASCII(text) {
		return strings.ToLower(text)
	}
	bare := strings.Map(func(c rune) rune {
		if '\u0300' <= c && c <= '\u036f' {
			return -1
		}
		return c
	}, norm.NFKD.String(cases.Fold().String(text)))
	return plainLetters.Replace(norm.NFC.String(strings.ToLower(bare)))
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(c rune) bool { return c >= utf8.RuneSelf })
}

// Words are what someone searches for, in any order, letter case and accents.
type Words []string

// NewWords splits a text at its spaces. A glob has no words: it matches by its own rules.
func NewWords(text string) Words {
	if strings.ContainsAny(text, "*?[{") {
		return nil
	}
	return strings.Fields(Plain(text))
}

// In reports whether there are words, and each is part of one of the texts.
func (w Words) In(texts ...string) bool {
	if len(w) == 0 {
		return false
	}
	text := strings.Join(texts, "\n")
	all := Plain(text)
	if !isASCII(text) {
		all += "\n" + Plain(spelledOut.Replace(Fold(text)))
	}
	return !slices.ContainsFunc(w, func(word string) bool { return !strings.Contains(all, word) })
}
