package selftest

import (
	"archive/zip"
	"bytes"
	"io"
)

const (
	xmlHeader = `<?xml version="1.0" encoding="UTF-8" standalone="yes"?>`
	wordPart  = "word/document.xml"
)

// wordDocument returns the smallest file that SharePoint takes for a Word document.
func wordDocument(text string) []byte {
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for _, part := range []struct{ name, xml string }{
		{"[Content_Types].xml", `<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">` +
			`<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>` +
			`<Default Extension="xml" ContentType="application/xml"/><Override PartName="/` + wordPart +
			`" ContentType="application/vnd.openxmlformats-officedocument.wordprocessingml.document.main+xml"/></Types>`},
		{"_rels/.rels", `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships"><Relationship Id="rId1" ` +
			`Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" Target="` + wordPart + `"/></Relationships>`},
		{wordPart, `<w:document xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"><w:body><w:p><w:r><w:t>` +
			text + `</w:t></w:r></w:p></w:body></w:document>`},
	} {
		// Writing to memory does not fail.
		w, _ := archive.Create(part.name)
		_, _ = io.WriteString(w, xmlHeader+part.xml)
	}
	_ = archive.Close()
	return file.Bytes()
}

// fingerprint stands for a file's content. For a Word document it covers the text
// alone, since SharePoint writes its own properties into the other parts.
func fingerprint(data []byte) string {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return checksumOf(data)
	}
	text, err := archive.Open(wordPart)
	if err != nil {
		return checksumOf(data)
	}
	defer text.Close()
	// The bound is for a sampled file that unpacks to a great size.
	sum, err := checksum(io.LimitReader(text, 64<<20))
	if err != nil {
		return checksumOf(data)
	}
	return sum
}
