package match

import "testing"

func TestWordsMatchHoweverTheyAreTyped(t *testing.T) {
	for _, c := range []struct {
		typed, text string
		want        bool
	}{
		{"muller", "Angebot Müller.docx", true},
		{"mueller", "Angebot Mu\u0308ller.docx", true},
		{"MÜLLER", "muller.txt", true},
		{"docx  angebot", "Angebot Müller.docx", true},
		{"angebot xlsx", "Angebot Müller.docx", false},
		{"strasse", "Hauptstraße 1", true},
		{"lodz soren", "Łódź – Søren", true},
		{"istanbul", "İSTANBUL", true},
		{"οδος", "ΟΔΌΣ", true},
		{"o'brien", "O’Brien", true},
		{"2026", "報告２０２６", true},
		{"かき", "がぎ", false},
		{"ang*", "Angebot", false},
		{" ", "a b", false},
	} {
		if got := NewWords(c.typed).In(c.text); got != c.want {
			t.Errorf("%q in %q: %v", c.typed, c.text, got)
		}
	}
	if NewWords("ab").In("a", "b") {
		t.Error("a word matches across two texts")
	}
}
