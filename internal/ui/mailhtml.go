package ui

import (
	"encoding/base64"
	"errors"
	"io"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/microcosm-cc/bluemonday"
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/tidemark-backup/tidemark/internal/text/eml"
)

// maxInline bounds the pictures in one body, counting each time that one is shown.
const maxInline = 32 << 20

// Outlook's mail is written for paragraphs without margins. The white behind a
// message is the frame's, so that a colour of the message's own can fill it.
const bodyHead = `<!doctype html><meta charset="utf-8"><title>Message</title><style>
html{color:#1b2430;font:15px/1.5 system-ui,sans-serif;overflow-wrap:break-word}
body{margin:0;padding:16px}img{max-width:100%;height:auto}pre{white-space:pre-wrap}.MsoNormal{margin:0}
a[title]{color:#0b62a4;text-decoration:underline dotted;cursor:help}
blockquote{margin:0 0 0 4px;padding-left:12px;border-left:2px solid #ccd3da}
</style>`

// mailPolicy keeps layout and drops all that acts. Styles pass as they are: it
// is bodyPolicy that stops them from loading anything.
var mailPolicy = sync.OnceValue(func() *bluemonday.Policy {
	p := bluemonday.NewPolicy()
	elements := strings.Fields(`a abbr address article aside b big blockquote br caption center cite code col colgroup dd del div dl dt
		em figcaption figure font footer h1 h2 h3 h4 h5 h6 header hr i img ins kbd li main mark ol p pre q s section small span
		strike strong sub sup table tbody td tfoot th thead tr tt u ul`)
	p.AllowNoAttrs().OnElements(elements...)
	p.AllowAttrs(strings.Fields(`align alt bgcolor border cellpadding cellspacing class color colspan dir face height id lang
		nowrap rowspan size start style title valign width`)...).OnElements(elements...)
	p.AllowAttrs("src").OnElements("img")
	p.AllowURLSchemeWithCustomPolicy("data", func(u *url.URL) bool {
		return slices.ContainsFunc([]string{"png", "jpeg", "gif", "webp"}, func(kind string) bool {
			return strings.HasPrefix(u.Opaque, "image/"+kind+";base64,")
		})
	})
	return p
})

// inlinePictures returns a message's pictures as data: addresses, by content ID.
func inlinePictures(content io.Reader) (map[string]string, error) {
	pictures, room := map[string]string{}, maxInline
	err := eml.Attachments(content, func(a eml.Attachment, r io.Reader) error {
		if a.ContentID == "" {
			return nil
		}
		data, err := io.ReadAll(io.LimitReader(r, int64(room)+1))
		if kind := pictureType(data); err == nil && kind != "" && len(data) <= room {
			pictures[strings.ToLower(a.ContentID)] = "data:" + kind + ";base64," + base64.StdEncoding.EncodeToString(data)
			room -= len(data)
		}
		// The walk reports a fault of the storage itself. A broken picture is left out.
		return nil
	})
	if errors.Is(err, eml.ErrMalformed) {
		err = nil
	}
	return pictures, err
}

// cleanBody returns a whole document that shows a message's HTML.
func cleanBody(m eml.Message, pictures map[string]string) string {
	var adapted strings.Builder
	document, err := html.ParseWithOptions(strings.NewReader(m.HTML), html.ParseOptionEnableScripting(false))
	if err == nil {
		adapt(document, pictures)
		err = html.Render(&adapted, document)
	}
	if err != nil {
		// It is nested more deeply than the parser allows.
		return bodyHead + "<pre>" + html.EscapeString(m.PlainText()) + "</pre>"
	}
	return bodyHead + pageStyles(document) + mailPolicy().Sanitize(adapted.String())
}

// pageStyles returns what mailPolicy drops but the colours of the text rely on:
// the style sheets, and the tags html and body with their looks.
func pageStyles(document *html.Node) string {
	var sheets, tags strings.Builder
	for node := range document.Descendants() {
		switch {
		case node.Namespace != "":
		case node.DataAtom == atom.Style && node.FirstChild != nil:
			sheets.WriteString("<style" + attributes(node, "media") + ">" + sheetEscapes.Replace(node.FirstChild.Data) + "</style>")
		case node.DataAtom == atom.Html || node.DataAtom == atom.Body:
			tags.WriteString("<" + node.Data + attributes(node, "bgcolor", "class", "dir", "id", "lang", "style", "text") + ">")
		}
	}
	return sheets.String() + tags.String()
}

// sheetEscapes drops the comment marks that Outlook puts around a style sheet,
// and leaves nothing in it that could end its element.
var sheetEscapes = strings.NewReplacer("<!--", " ", "<", `\3c `)

func attributes(node *html.Node, keys ...string) string {
	var text strings.Builder
	for _, a := range node.Attr {
		if slices.Contains(keys, a.Key) {
			text.WriteString(" " + a.Key + `="` + html.EscapeString(a.Val) + `"`)
		}
	}
	return text.String()
}

// adapt puts the pictures in, and turns each link's address into its tooltip: a
// message that is looked up after an attack may be the one that began it.
func adapt(document *html.Node, pictures map[string]string) {
	room := maxInline * 4 / 3
	for node := range document.Descendants() {
		if node.DataAtom == atom.A {
			node.Attr = slices.DeleteFunc(node.Attr, func(a html.Attribute) bool { return a.Key == "title" })
		}
		for i := range node.Attr {
			switch a := &node.Attr[i]; {
			case node.DataAtom == atom.A && a.Key == "href":
				a.Key = "title"
			case node.DataAtom == atom.Img && a.Key == "src":
				id, inline := strings.CutPrefix(strings.ToLower(strings.TrimSpace(a.Val)), "cid:")
				if unescaped, err := url.PathUnescape(id); err == nil && pictures[id] == "" {
					id = unescaped
				}
				if picture := pictures[id]; inline && len(picture) <= room {
					a.Val, room = picture, room-len(picture)
				}
			}
		}
	}
}
