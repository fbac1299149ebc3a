package drives

import (
	"archive/zip"
	"bytes"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

func isDocument(name string) bool {
	return slices.Contains([]string{".docx", ".xlsx", ".pptx", ".pdf", ".html"}, strings.ToLower(path.Ext(name)))
}

// withLibraryMetadata alters an uploaded document as SharePoint does. An Office package is
// packed anew, with further parts that differ on each upload. Anything else gets a comment.
func withLibraryMetadata(data []byte, id string) []byte {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return append(data, "<!-- library metadata -->"...)
	}
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	add := func(name, text string) {
		part, err := w.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Store})
		server.Must(err)
		_, err = io.WriteString(part, text)
		server.Must(err)
	}
	const added = "customXml/item9.xml"
	mentions := strings.NewReplacer(
		"</Types>", `<Override PartName="/`+added+`" ContentType="application/xml"/></Types>`,
		"</Relationships>", `<Relationship Id="rId99" Target="../`+added+
			`" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/customXml"/></Relationships>`)
	for _, part := range slices.Backward(archive.File) {
		content, err := part.Open()
		server.Must(err)
		text, err := io.ReadAll(content)
		server.Must(err)
		if part.Name != added && part.Name != "[trash]/0000.dat" {
			add(part.Name, mentions.Replace(string(text)))
		}
	}
	add(added, `<p:properties xmlns:p="http://schemas.microsoft.com/office/2006/metadata/properties" id="`+id+`"/>`)
	add("[trash]/0000.dat", "\xff\xff\xff\xff")
	server.Must(w.Close())
	return out.Bytes()
}
