package columns

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func TestATableGivesWayStepByStep(t *testing.T) {
	table := Table{Headings: []string{"ID", "RESOURCE", "SIZE", "NOTE"}, Subject: []string{"RESOURCE"}, Rows: []Row{
		{Cells: []string{"a1", "/srv/営業部/共有", "1 KiB", "made by hand"}},
		{Cells: []string{"b2", "/etc", "2 KiB"}},
		{Cells: []string{"c3", "/srv/営業部/共有", "3 KiB"}},
	}}
	for width, want := range map[int]string{
		41: "ID  RESOURCE          SIZE   NOTE\na1  /srv/営業部/共有  1 KiB  made by hand\nb2  /etc              2 KiB\nc3  /srv/営業部/共有  3 KiB",
		40: "ID  RESOURCE          SIZE   NOTE\na1  /srv/営業部/共有  1 KiB\n  made by hand\nb2  /etc              2 KiB\nc3  /srv/営業部/共有  3 KiB",
		25: "  ID  SIZE   NOTE\n/srv/営業部/共有\n  a1  1 KiB  made by hand\n  c3  3 KiB\n/etc\n  b2  2 KiB",
		16: "  ID  SIZE\n/srv/営業部/共有\n  a1  1 KiB\n    made by hand\n  c3  3 KiB\n/etc\n  b2  2 KiB",
	} {
		if got := strings.Join(Page{Width: width}.Lines(table), "\n"); got != want {
			t.Errorf("in %d columns, got\n%s\nwant\n%s", width, got, want)
		}
	}
}

func TestALongNameCostsOnlyItsOwnRowALine(t *testing.T) {
	table := Table{Headings: []string{"SOURCE", "RESOURCE", "STATE"}, Subject: []string{"SOURCE", "RESOURCE"}, Rows: []Row{
		{Cells: []string{"site", "https://example.test/sites/sales", "protected"}},
		{Cells: []string{"mail", "user1@example.test", "failing"}},
	}}
	want := `
SOURCE  RESOURCE                   STATE
site    https://example.test/sites/sales
                                   protected
mail    user1@example.test         failing`
	if got := "\n" + strings.Join(Page{Width: 44}.Lines(table), "\n"); got != want {
		t.Errorf("got%s\nwant%s", got, want)
	}
}

func TestACommandIsNeverBroken(t *testing.T) {
	got := Page{Width: 20, BreakWords: true}.Wrap("  ", "look, then run `tidemark repo verify --repair`, or go back: tidemark restore files --file 'a  b'")
	want := "  look, then run\n  `tidemark repo verify --repair`,\n  or go back:\n  tidemark restore files --file 'a  b'"
	if strings.Join(got, "\n") != want {
		t.Errorf("got %q", got)
	}
}

func TestWrappingFitsAndLosesNothing(t *testing.T) {
	random, letters := rand.New(rand.NewPCG(1, 2)), []string{"a", "b", "/", " ", "営", "e\u0301", "😀"}
	for range 500 {
		var text string
		for range random.IntN(120) {
			text += letters[random.IntN(len(letters))]
		}
		page := Page{Width: 4 + random.IntN(40), BreakWords: true}
		lines := page.Wrap("  ", text)
		for _, line := range lines {
			if Width(line) > page.Width {
				t.Fatalf("%q is wider than %d", line, page.Width)
			}
		}
		if got := strings.Join(lines, ""); strings.ReplaceAll(got, " ", "") != strings.ReplaceAll(text, " ", "") {
			t.Fatalf("%q became %q", text, lines)
		}
	}
}
