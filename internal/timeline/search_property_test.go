package timeline_test

import (
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"mime/multipart"
	"mime/quotedprintable"
	"net/mail"
	"net/textproto"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// vocabulary is what the texts are made of.
var vocabulary = []string{
	"lease", "LEASE", "leases", "release", "notice", "Notice", "period", "notice period", "Müller", "Mu\u0308ller", "ＭＵＬＬＥＲ", "Mullers",
	"東京都の会議", "京都", "東", "明日Excelで", "excel", "OR",
}

// oracle says with expressions for the vocabulary what each search has to find.
var oracle = map[string][]*regexp.Regexp{
	"lease":           {regexp.MustCompile(` (lease|LEASE) `)},
	"muller":          {regexp.MustCompile(" (Müller|Mu\u0308ller|ＭＵＬＬＥＲ) ")},
	`"notice period"`: {regexp.MustCompile(` [nN]otice period `)},
	"period OR":       {regexp.MustCompile(` period `), regexp.MustCompile(` OR `)},
	"京":               {regexp.MustCompile(`京`)},
	"東京":              {regexp.MustCompile(`東 ?京`)},
	"EXCEL":           {regexp.MustCompile(`[eE]xcel`)},
}

// serial is in each text: the item's number, and the text's.
var serial = regexp.MustCompile(`item\d+ text\d+`)

// churn changes the three sources at random.
type churn struct {
	*office
	*rand.Rand
	count    int
	messages map[int]*graphtest.Message
	// inDrive and inDir have the path of each file by its number.
	inDrive, inDir map[int]string
}

func (c *churn) text(item int) string {
	c.count++
	text := fmt.Sprintf("item%d text%d ", item, c.count)
	for range 1 + c.IntN(5) {
		text += vocabulary[c.IntN(len(vocabulary))] + " "
	}
	return text + "end"
}

func (c *churn) path() string {
	c.count++
	return fmt.Sprintf("%s/f%d.txt", []string{"legal", "misc", "misc/old"}[c.IntN(3)], c.count)
}

func anyOf[V any](c *churn, items map[int]V) (number int, ok bool) {
	if len(items) == 0 || c.IntN(3) == 0 {
		c.count++
		return c.count, false
	}
	return slices.Sorted(maps.Keys(items))[c.IntN(len(items))], true
}

func (c *churn) changeFile(paths map[int]string, write, move func(a, b string), remove func(string)) {
	switch n, exists := anyOf(c, paths); {
	case !exists:
		paths[n] = c.path()
		write(paths[n], c.text(n))
	case c.IntN(3) == 0:
		write(paths[n], c.text(n))
	case c.IntN(2) == 0:
		from := paths[n]
		paths[n] = c.path()
		move(from, paths[n])
	default:
		remove(paths[n])
		delete(paths, n)
	}
}

func (c *churn) changeMail() {
	box := c.user.Mailbox()
	switch n, exists := anyOf(c, c.messages); {
	case !exists:
		m := graphtest.Mail{Subject: "Hello", From: "ann@example.test", Body: c.text(n)}
		if c.IntN(3) == 0 {
			m.Body, m.Attachments = "Attached", []graphtest.Attachment{{Name: "a.txt", ContentType: "text/plain", Data: []byte(m.Body)}}
		}
		c.messages[n] = box.Inbox().Add(m)
	case c.IntN(4) == 0:
		c.messages[n].Edit(func(m *graphtest.Mail) { m.Body, m.Attachments = c.text(n), nil })
	case c.IntN(3) == 0:
		c.messages[n].SetRead(c.IntN(2) == 0)
	case c.IntN(2) == 0:
		c.messages[n].MoveTo(box.Folder([]string{"archive", "deleteditems"}[c.IntN(2)]))
	default:
		c.messages[n].Delete()
		delete(c.messages, n)
	}
}

func (c *churn) night() {
	drive := c.user.Drive()
	for range 5 {
		c.changeMail()
		c.changeFile(c.inDrive, func(path, text string) { drive.Write(path, text) }, drive.Move, func(path string) { drive.Delete(path) })
		c.changeFile(c.inDir, c.write, c.rename, func(path string) { testenv.Check(c.t, os.Remove(filepath.Join(c.dir, path))) })
	}
	c.backUp(backup.Exchange, backup.OneDrive, backup.Files)
}

// plainText decodes an exported message with the standard library.
func plainText(t *testing.T, header textproto.MIMEHeader, body io.Reader) (text string) {
	if _, boundary, ok := strings.Cut(header.Get("Content-Type"), "boundary="); ok {
		parts := multipart.NewReader(body, strings.Trim(boundary, `"`))
		for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
			text += plainText(t, part.Header, part) + "\n"
		}
		return text
	}
	switch header.Get("Content-Transfer-Encoding") {
	case "base64":
		body = base64.NewDecoder(base64.StdEncoding, body)
	case "quoted-printable":
		body = quotedprintable.NewReader(body)
	}
	data, err := io.ReadAll(body)
	testenv.Check(t, err)
	return string(data)
}

// export returns the text of each file that a backup gives out, by its path.
func (c *churn) export(b backup.Backup) map[string]string {
	texts := c.harness.Series(c.t).Contents(b)
	for path, content := range texts {
		if strings.HasSuffix(path, ".eml") {
			message, err := mail.ReadMessage(strings.NewReader(content))
			testenv.Check(c.t, err)
			texts[path] = plainText(c.t, textproto.MIMEHeader(message.Header), message.Body)
		}
	}
	return texts
}

// scanExports returns each text that matches, with its first and last backup and its last path.
func scanExports(backups []engine.Saved, exports map[string]map[string]string, expressions []*regexp.Regexp) []string {
	first, lines := map[string]string{}, map[string]string{}
	for _, b := range backups {
		for path, text := range exports[b.ID] {
			if slices.ContainsFunc(expressions, func(e *regexp.Regexp) bool { return !e.MatchString(text) }) {
				continue
			}
			id := serial.FindString(text)
			if first[id] == "" {
				first[id] = b.ID
			}
			lines[id] = fmt.Sprint(b.Source, " ", first[id], " ", b.ID, " ", path)
		}
	}
	return slices.Sorted(maps.Values(lines))
}

func TestASearchEqualsAScanOfTheExportsWithAnyIndex(t *testing.T) {
	t.Parallel()
	for seed := range testenv.Sample[uint64](1, 2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			c := &churn{
				office: newOffice(t), Rand: rand.New(rand.NewPCG(seed, 1)),
				messages: map[int]*graphtest.Message{}, inDrive: map[int]string{}, inDir: map[int]string{},
			}
			current, stale, none := c.machine, c.anotherMachine(), c.anotherMachine()
			exports := map[string]map[string]string{}
			var deleted []string
			var hits, partlyCovered int
			for night := range 9 {
				c.night()
				backups, err := c.Engine.List(t.Context(), engine.Query{})
				testenv.Check(t, err)
				for _, b := range backups {
					if exports[b.ID] == nil {
						exports[b.ID] = c.export(b.Backup)
					}
				}
				if night%3 == 1 {
					stale.index()
				}
				// Any backup may go, also the newest, and an undeleted one comes back between others.
				if len(deleted) > 0 && c.IntN(2) == 0 {
					_, err = c.Engine.Undelete(t.Context(), engine.Query{ID: deleted[0]})
					testenv.Check(t, err)
					deleted = deleted[1:]
				}
				for _, i := range c.Perm(len(backups))[:min(night, 2)] {
					testenv.Check(t, c.Engine.Delete(t.Context(), backups[i]))
					deleted = append(deleted, backups[i].ID)
				}
				backups, err = c.Engine.List(t.Context(), engine.Query{})
				testenv.Check(t, err)
				current.index()

				for typed, expressions := range oracle {
					opts := forText(typed)
					opts.AllVersions = true
					var got []string
					for _, m := range current.search(opts).matches {
						got = append(got, fmt.Sprint(m.Source, " ", m.FirstSeen.Backup, " ", m.LastSeen.Backup, " ", m.Path))
					}
					slices.Sort(got)
					if want := scanExports(backups, exports, expressions); !slices.Equal(got, want) {
						t.Fatalf("night %d: %s finds\n%s\nand the exports have\n%s", night, typed, strings.Join(got, "\n"), strings.Join(want, "\n"))
					}
					hits += len(got)
				}
				for _, opts := range []timeline.SearchOptions{
					{Criteria: timeline.Criteria{Text: "end"}, AllVersions: true},
					{Criteria: timeline.Criteria{Text: "end"}, Deleted: true},
					{Criteria: timeline.Criteria{Text: "京", Pattern: "misc/*.txt"}},
					{Criteria: timeline.Criteria{Text: slices.Sorted(maps.Keys(oracle))[night%len(oracle)]}},
					{Criteria: timeline.Criteria{From: []string{"ann@example.test"}, Attachments: []string{"*.txt"}}},
				} {
					with, old, without := current.search(opts), stale.search(opts), none.search(opts)
					if with.String() != without.String() || old.String() != without.String() {
						t.Fatalf("night %d: %+v gives with the index\n%swith a stale one\n%sand with none\n%s", night, opts, with, old, without)
					}
					if with.Read > 0 || with.Indexed != len(backups) || without.Indexed > 0 || old.IndexProblem != nil {
						t.Fatalf("night %d: the searches did not go the three ways: %+v, %+v, %+v", night, with.Findings, old.Findings, without.Findings)
					}
					if old.Indexed > 0 && old.Read > 0 {
						partlyCovered++
					}
				}
			}
			if hits < 100 || partlyCovered < 5 {
				t.Errorf("only %d hits were compared, and %d searches had a stale index", hits, partlyCovered)
			}
		})
	}
}
