package eml_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"mime/multipart"
	"mime/quotedprintable"
	"net/textproto"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/tidemark-backup/tidemark/internal/text/eml"
)

// readAll returns a message, and its attachments as "name=content".
func readAll(mime string) (m eml.Message, files []string, err error) {
	m, err = eml.Read(strings.NewReader(mime), 1<<20)
	_ = eml.Attachments(iotest.OneByteReader(strings.NewReader(mime)), func(a eml.Attachment, r io.Reader) error {
		content, err := io.ReadAll(r)
		files = append(files, a.Name+"="+string(content))
		return err
	})
	return m, files, err
}

func text(params, encoding, content string) string {
	return "Content-Type: text/plain" + params + "\r\nContent-Transfer-Encoding: " + encoding + "\r\n\r\n" + content
}

func named(params string) string {
	return "Content-Type: application/pdf\r\nContent-Disposition: attachment; " + params + "\r\n\r\nPDF"
}

func TestWhatAMailProgramWouldShow(t *testing.T) {
	const picture = "Content-Type: image/png\r\nContent-Disposition: inline; filename=dot.png\r\n\r\nPNG"
	attached := func(subject string) string {
		return "Content-Type: message/rfc822\r\n\r\nSubject: " + subject + "\r\n\r\nInner"
	}
	for _, tt := range []struct {
		name, mime, text, html string
		files                  []string
		malformed              bool
	}{
		{name: "texts around a picture", mime: multi("mixed", "a", text("", "", "Before."), picture, text("", "", "After.")),
			text: "Before.\r\nAfter.", files: []string{"dot.png=PNG"}},
		{name: "pages around a picture, with a plain alternative", mime: multi("alternative", "a", plain, multi("mixed", "b", html, picture, html)),
			text: "plain", html: "<b>rich</b>\r\n<b>rich</b>", files: []string{"dot.png=PNG"}},
		{name: "a list's footer is added to both forms, as text", mime: multi("mixed", "a", multi("alternative", "b", plain, html), text("", "", "<list>")),
			text: "plain\r\n<list>", html: "<b>rich</b>\r\n" + `<div style="white-space:pre-wrap">&lt;list&gt;</div>`},
		{name: "a blank text between files", mime: multi("mixed", "a", html, picture, text("", "", "\r\n")), html: "<b>rich</b>", files: []string{"dot.png=PNG"}},
		{name: "a text that a page refers to", mime: multi("related", "a", html, plain), html: "<b>rich</b>", files: []string{"attachment-1.txt=plain"}},

		{name: "attached messages are named by subject", mime: multi("mixed", "a", attached("Quote for the roof"), attached("=?utf-8?q?RE:_../=C3=A4?="), attached("")),
			files: []string{"Quote for the roof.eml=Subject: Quote for the roof\r\n\r\nInner", "RE .. ä.eml=Subject: =?utf-8?q?RE:_../=C3=A4?=\r\n\r\nInner",
				"attachment-3.eml=Subject: \r\n\r\nInner"}},
		{name: "a name in Latin-1", mime: named("filename*=iso-8859-1''Gr%FC%DFe.pdf"), files: []string{"Grüße.pdf=PDF"}},
		{name: "a name split within a character", mime: named("filename*1*=%AC.pdf; filename*0*=utf-8'de'%E2%82; filename=x"), files: []string{"€.pdf=PDF"}},
		{name: "a name split without escapes", mime: named(`filename*0="a; "; filename*1="100%25.pdf"`), files: []string{"a; 100%25.pdf=PDF"}},
		{name: "a name given twice", mime: named(`filename="a \"b\".pdf"; filename=c.pdf;`), files: []string{`a "b".pdf=PDF`}},

		{name: "Windows bytes labelled Latin-1", mime: text("; charset=iso-8859-1", "quoted-printable", "=93Quoted=94 =96 costs =805."), text: "“Quoted” – costs €5."},
		{name: "Windows bytes labelled UTF-8", mime: text("; charset=utf-8", "8bit", "Käse, K\xe4se"), text: "Käse, Käse"},
		{name: "GBK labelled GB2312", mime: text("; charset=gb2312", "8bit", "\xe9\x46"), text: "镕"},
		{name: "Outlook's name for Korean", mime: text(` charset="ks_c_5601-1987"`, "8bit", "\xc7\xd1"), text: "한"},
		{name: "UTF-7", mime: text("; charset=unicode-1-1-utf-7", "", "Gr+APwA3w-e 1+-1"), text: "Grüße 1+1"},
		{name: "a page that names its own character set", mime: "Content-Type: text/html\n\n<meta charset=koi8-r>\xc4\xc1", html: "<meta charset=koi8-r>да"},
		{name: "an unknown character set", mime: text("; charset=x-what", "", "K\xe4se"), text: "Käse", malformed: true},

		{name: "a misspelt encoding", mime: multi("mixed", "a", text("", "8bits", "Readable text."), text("; name=plan.bin", `"Base-64";`, "ZmlsZQ")),
			text: "Readable text.", files: []string{"plan.bin=file"}},
		{name: "an unknown encoding costs no other part", mime: multi("mixed", "a", "Content-Transfer-Encoding: x-zip\r\n"+named("filename=a"), plain),
			text: "plain", files: []string{"a=PDF"}, malformed: true},
		{name: "base64 padded on each line", mime: text("", "base64", "YQ==\r\nYg==\r\n"), text: "ab"},
		{name: "base64 with dirt in it", mime: text("", "base64", "YW!Jj"), text: "abc", malformed: true},
		{name: "quoted-printable with bad escapes and a long line", mime: text("", "quoted-printable", "a=b =c3=a4 \x0c= \r\n"+strings.Repeat("x", 5000)+"="),
			text: "a=b ä \x0c" + strings.Repeat("x", 5000)},
		{name: "uuencode", mime: text("; name=a", "x-uuencode", "begin 644 a\n%0V%T<R$\n`\nend\n"), files: []string{"a=Cats!"}},

		{name: "a header line wrapped without a blank", mime: "X-Note: a value that was\nwrapped without a blank\nContent-Type: text/html\n\nrich", html: "rich"},
		{name: "a parameter wrapped without a blank", mime: "Content-Type: multipart/mixed;\nboundary=b\n\n--b\n\ntext\n--b--", text: "text"},
		{name: "a mailbox's first line", mime: "From al@example.test Mon Mar  2 09:00:00 2026\nSubject : x\n\ntext", text: "text"},
		{name: "no blank line after the header", mime: "Subject: x\nDear Bea,\nNote: this is text\n\nAl", text: "Dear Bea,\nNote: this is text\n\nAl"},
		{name: "no blank line before the first part", mime: "Content-Type: multipart/mixed; boundary=b\nThis is MIME.\n--b\n" + plain + "\n--b--", text: "plain"},
		{name: "a part without a header", mime: multi("mixed", "a", "See below\r\nFrom: Al"), text: "See below\r\nFrom: Al"},
		{name: "a boundary that begins another", mime: multi("mixed", "a", multi("alternative", "ab", plain, html)), text: "plain", html: "<b>rich</b>"},
		{name: "no closing boundary", mime: strings.TrimSuffix(multi("mixed", "a", plain, picture), "\r\n--a--\r\n"), text: "plain", files: []string{"dot.png=PNG"}, malformed: true},
		{name: "a boundary that never comes", mime: "Content-Type: multipart/mixed; boundary=b\n\ntext", text: "text", malformed: true},
	} {
		t.Run(tt.name, func(t *testing.T) {
			m, files, err := readAll(tt.mime)
			if m.Text != tt.text || m.HTML != tt.html || !reflect.DeepEqual(files, tt.files) || errors.Is(err, eml.ErrMalformed) != tt.malformed {
				t.Errorf("text %q, HTML %q, files %q, %v", m.Text, m.HTML, files, err)
			}
		})
	}
}

func TestOddAddresses(t *testing.T) {
	for list, want := range map[string]string{
		"Bea@Work <bea@example.test>, Team:Cy <cy@(office)example.test>;":   "[{Bea@Work bea@example.test} {Cy cy@example.test}]",
		"Dee Sample </o=Example/ou=First Group (ABC)/cn=Recipients/cn=dee>": "[{Dee Sample /o=Example/ou=First Group (ABC)/cn=Recipients/cn=dee}]",
		"undisclosed-recipients:;":                                           "[]",
		"Sample, Bea <bea@example.test>, cy@example.test (Cy)":               "[{Sample, Bea bea@example.test} {Cy cy@example.test}]",
		"bea@example.test cy@example.test,,":                                 "[{ bea@example.test} { cy@example.test}]",
		`"Bea <bea@example.test>, Cy (Sales) <@hop:cy@example.test>`:         `[{"Bea bea@example.test} {Cy (Sales) cy@example.test}]`,
		"=?iso-8859-1?q?O=92Neil,_Al?= <al@example.test> <bea@example.test>": "[{O’Neil, Al al@example.test} { bea@example.test}]",
		`"al b"@example.test, Bea <bea@example.test`:                         `[{ "al b"@example.test} {Bea bea@example.test}]`,
	} {
		if m, _, err := readAll("To: " + list + "\n\n"); err != nil || fmt.Sprint(m.To) != want {
			t.Errorf("%s: got %v, %v", list, m.To, err)
		}
	}
}

func TestEncodedSubjects(t *testing.T) {
	for subject, want := range map[string]string{
		"=?utf-8?b?4oI=?=\r\n =?UTF-8?B?rA?= 5":        "€ 5",
		"=?iso-8859-1?q?=93a=94?= =?koi8-r?q?=C4=C1?=": "“a”да",
		"Re:=?utf-8*de?Q?K=C3=A4se und?=mehr":          "Re:Käse undmehr",
		"=?x-what?q?plain?= =? no word":                "plain =? no word",
	} {
		if m, _, err := readAll("Subject: " + subject + "\n\n"); err != nil || m.Subject != want {
			t.Errorf("%q: got %q, %v", subject, m.Subject, err)
		}
	}
}

func TestWhatTheStandardWritersWriteIsReadExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pieces := []string{"\r\n", "\n", "\r", "--", "--b", "=", " ", "\xff", strings.Repeat("x", 4093), "y"}
	for range 200 {
		mime := bytes.NewBufferString("Content-Type: multipart/mixed; boundary=bb\r\n\r\n")
		w := multipart.NewWriter(mime)
		_ = w.SetBoundary("bb")
		var want []string
		for _, encoding := range []string{"binary", "base64", "quoted-printable"} {
			content := ""
			for range random.IntN(12) {
				content += pieces[random.IntN(len(pieces))]
			}
			// A line feed after this would make it part of the line break before the boundary.
			content = strings.TrimRight(content, "\r")
			want = append(want, "f="+content)
			part, _ := w.CreatePart(textproto.MIMEHeader{"Content-Type": {"a/b; name=f"}, "Content-Transfer-Encoding": {encoding}})
			switch encoding {
			case "base64":
				content = base64.StdEncoding.EncodeToString([]byte(content))
			case "quoted-printable":
				var encoded strings.Builder
				q := quotedprintable.NewWriter(&encoded)
				q.Binary = true
				_, _ = io.WriteString(q, content)
				q.Close()
				content = encoded.String()
			}
			_, _ = io.WriteString(part, content)
		}
		w.Close()
		if _, files, err := readAll(mime.String()); err != nil || !reflect.DeepEqual(files, want) {
			t.Fatalf("got %q, %v; want %q", files, err, want)
		}
	}
}
