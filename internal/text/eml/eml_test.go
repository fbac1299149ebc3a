package eml_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/tidemark-backup/tidemark/internal/text/eml"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const report = `From: =?utf-8?q?B=C3=BCro?= <user1@example.test>
To: user2@example.test
Subject: =?iso-8859-1?q?Gr=FC=DFe?=
Content-Type: multipart/mixed; boundary=b

--b
Content-Type: text/html; charset=utf-8

<style>p{color:red}</style><p>Figures &amp; plans</p><script>alert(1)</script>
--b
Content-Type: text/csv; name=q1.csv
Content-Transfer-Encoding: base64

cmVudCw5MDA=
--b--
`

func ExampleRead() {
	m, err := eml.Read(strings.NewReader(report), 256<<10)
	if err != nil && !errors.Is(err, eml.ErrMalformed) {
		return
	}
	fmt.Fprintln(os.Stdout, m.From[0].Name, m.From[0].Address, m.Subject)
	fmt.Fprintln(os.Stdout, m.PlainText())
	fmt.Fprintln(os.Stdout, m.Attachments[0].Name, m.Attachments[0].Size)
	// Output:
	// Büro user1@example.test Grüße
	// Figures & plans
	// q1.csv 8
}

func multi(kind, boundary string, parts ...string) string {
	line := "\r\n--" + boundary
	return "Content-Type: multipart/" + kind + "; boundary=" + boundary + "\r\n" +
		line + "\r\n" + strings.Join(parts, line+"\r\n") + line + "--\r\n"
}

const (
	plain = "Content-Type: text/plain\r\n\r\nplain"
	html  = "Content-Type: text/html\r\n\r\n<b>rich</b>"
)

func TestBodyAndAttachments(t *testing.T) {
	tests := []struct {
		name, mime, text, html string
		// files holds name, content ID if inline, and content.
		files  []string
		sealed bool
	}{
		{name: "no content type", mime: "Subject: x\n\nhello", text: "hello"},
		{name: "a header alone", mime: "Subject: x"},
		{name: "a byte order mark", mime: "\ufeff" + html, html: "<b>rich</b>"},
		{name: "both forms", mime: multi("alternative", "a", plain, html), text: "plain", html: "<b>rich</b>"},
		{name: "a second text goes on from the first", mime: multi("mixed", "a", plain, html), text: "plain\r\nrich",
			html: `<div style="white-space:pre-wrap">plain</div>` + "\r\n<b>rich</b>"},
		{name: "a second alternative of one form is kept", mime: multi("alternative", "a", plain, plain), text: "plain",
			files: []string{"attachment-1.txt||plain"}},
		{name: "an inline picture", text: "plain", html: "<b>rich</b>", files: []string{"attachment-1.png|logo@x|PNG"},
			mime: multi("alternative", "a", plain, multi("related", "r", html,
				"Content-Type: image/png\r\nContent-ID: <logo@x>\r\nContent-Transfer-Encoding: BASE64\r\n\r\n UE\r\n 5H"))},
		{name: "a body in Shift JIS", mime: "Content-Type: text/plain; charset=Shift_JIS\n\n\x93\xfa\x96\x7b", text: "日本"},
		{name: "a body that is not the ASCII it claims", mime: "Content-Type: text/plain; charset=us-ascii\n\nK\xe4se", text: "Käse"},
		{name: "a text file keeps its bytes", text: "plain", files: []string{"a b.txt||K\xe4se"},
			mime: multi("mixed", "a", plain, "Content-Type: text/plain; charset=iso-8859-1; name=a b.txt\r\n\r\nK\xe4se")},
		{name: "encoded file names", files: []string{"€.pdf||1", "ü.pdf||2"}, mime: multi("mixed", "a",
			"Content-Disposition: attachment; filename*=utf-8''%E2%82%AC.pdf\r\n\r\n1",
			"Content-Disposition: attachment; filename=\"=?iso-8859-1?q?=FC.pdf?=\"\r\n\r\n2")},
		{name: "an attached message stays whole", text: "plain", files: []string{"Fwd.eml||" + multi("mixed", "in", html)},
			mime: multi("mixed", "a", plain, "Content-Type: message/rfc822; name=Fwd\r\n\r\n"+multi("mixed", "in", html))},
		{name: "a signature", text: "plain", sealed: true, files: []string{"smime.p7s||sig"},
			mime: multi("signed", "a", plain, "Content-Type: application/pkcs7-signature; name=smime.p7s\r\n\r\nsig")},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			m, err := eml.Read(strings.NewReader(tt.mime), 100)
			if err != nil || m.Text != tt.text || m.HTML != tt.html || m.Sealed != tt.sealed {
				t.Fatalf("got %+v, %v", m, err)
			}
			var files []string
			err = eml.Attachments(strings.NewReader(tt.mime), func(a eml.Attachment, r io.Reader) error {
				content, err := io.ReadAll(r)
				a.Size = int64(len(content))
				if a != m.Attachments[len(files)] || a.Inline != (a.ContentID != "") {
					t.Errorf("visited %+v, listed %+v", a, m.Attachments[len(files)])
				}
				files = append(files, a.Name+"|"+a.ContentID+"|"+string(content))
				return err
			})
			if err != nil || !reflect.DeepEqual(files, tt.files) {
				t.Errorf("attachments %q, %v; want %q", files, err, tt.files)
			}
		})
	}
}

func TestOneBadAddressCostsNoOther(t *testing.T) {
	m, err := eml.Read(strings.NewReader("To: \"One, User\" <user1@example.test>, not an address; user2@example.test\n\n"), 1)
	want := []backup.MailAddress{{Name: "One, User", Address: "user1@example.test"}, {Name: "not an address"}, {Address: "user2@example.test"}}
	if err != nil || !reflect.DeepEqual(m.To, want) {
		t.Errorf("got %+v, %v", m.To, err)
	}
}

func TestALongBodyIsCutBetweenCharacters(t *testing.T) {
	m, err := eml.Read(strings.NewReader("Subject: x\n\n日本語"), 7)
	if err != nil || m.Text != "日本" || !m.Truncated {
		t.Errorf("got %q, truncated %v, %v", m.Text, m.Truncated, err)
	}
}

func TestMalformedMessages(t *testing.T) {
	deep := plain
	for i := range 60 {
		deep = multi("mixed", fmt.Sprintf("b%dx", i), deep)
	}
	for name, mime := range map[string]string{
		"no header":           "just words\n\n",
		"an endless header":   "Subject: " + strings.Repeat("x", 2<<20),
		"no closing boundary": strings.TrimSuffix(report, "--b--\n"),
		"no boundary at all":  "Content-Type: multipart/mixed; boundary=b\n\ntext",
		"bad base64":          "Content-Transfer-Encoding: base64\n\n!!!!",
		"too deep":            deep,
	} {
		if _, err := eml.Read(strings.NewReader(mime), 100); !errors.Is(err, eml.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAFailingStreamIsNotAMalformedMessage(t *testing.T) {
	damaged := errors.New("damaged")
	for n := range len(report) - len("--\n") {
		_, err := eml.Read(io.MultiReader(strings.NewReader(report[:n]), iotest.ErrReader(damaged)), 100)
		if !errors.Is(err, damaged) || errors.Is(err, eml.ErrMalformed) {
			t.Fatalf("after %d bytes: %v", n, err)
		}
	}
}

type letters struct{}

func (letters) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = 'A'
	}
	return len(p), nil
}

func TestMemoryDoesNotFollowTheAttachment(t *testing.T) {
	const size = 32 << 20
	head, tail, _ := strings.Cut(report, "cmVudCw5MDA=")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	m, err := eml.Read(io.MultiReader(strings.NewReader(head), io.LimitReader(letters{}, size), strings.NewReader(tail)), 1000)
	runtime.ReadMemStats(&after)
	if err != nil || m.Attachments[0].Size != size/4*3 {
		t.Fatalf("got %+v, %v", m.Attachments, err)
	}
	if used := after.TotalAlloc - before.TotalAlloc; used > 1<<20 {
		t.Errorf("allocated %d bytes", used)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(report)
	f.Add(multi("alternative", "a", plain, html))
	f.Fuzz(func(t *testing.T, mime string) {
		m, err := eml.Read(strings.NewReader(mime), 64)
		if err != nil && !errors.Is(err, eml.ErrMalformed) {
			t.Fatal(err)
		}
		texts := []string{m.Subject, m.Raw, m.HTML, m.PlainText()}
		for _, a := range m.Attachments {
			texts = append(texts, a.Name, a.ContentType, a.ContentID)
		}
		for _, text := range texts {
			if !utf8.ValidString(text) {
				t.Errorf("%q is not UTF-8", text)
			}
		}
	})
}
