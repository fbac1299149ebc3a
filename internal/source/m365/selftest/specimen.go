package selftest

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// The facets in which specimens are compared.
const (
	facetContent     driver.Facet = "content"
	facetTime        driver.Facet = "time"
	facetText        driver.Facet = "text"
	facetAttachments driver.Facet = "attachments"
	facetAddresses   driver.Facet = "addresses"
	facetRead        driver.Facet = "read state"
	facetDraft       driver.Facet = "draft state"
	facetCategories  driver.Facet = "categories"
	facetPhones      driver.Facet = "phone numbers"
	facetJob         driver.Facet = "job"
	facetRecurrence  driver.Facet = "recurrence"
	facetExceptions  driver.Facet = "exceptions"
	facetCancelled   driver.Facet = "cancelled dates"
)

type facets = map[driver.Facet]string

// noise returns bytes that do not compress, the same ones for the same size.
func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, size))).Read(data) // It never fails.
	return data
}

func checksum(content io.Reader) (string, error) {
	hash := sha256.New()
	_, err := io.Copy(hash, content)
	return fmt.Sprintf("%x", hash.Sum(nil)), err
}

func checksumOf(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// readWhole reads a download, and starts again if it asks for that or breaks off.
func readWhole(open func() (io.ReadCloser, error)) (data []byte, err error) {
	for range source.Attempts {
		var content io.ReadCloser
		content, err = open()
		if err == nil {
			data, err = io.ReadAll(content)
			content.Close()
		}
		if !errors.Is(err, source.ErrAgain) && !errors.Is(err, graph.ErrInterrupted) {
			break
		}
	}
	return data, err
}

// gist reduces a text that holds the phrase to just that, since Exchange adds to a body.
func gist(text string) string {
	if strings.Contains(strings.Join(strings.Fields(text), " "), phrase) {
		return phrase
	}
	return text
}

// below returns the part of a backup's path that follows the folder of originals, or
// the whole path if it is elsewhere.
func below(path string) (rest string, isBelow bool) {
	if _, rest, found := strings.Cut("/"+path, "/"+originals+"/"); found {
		return rest, true
	}
	return path, false
}

// day returns a date of the past on which nobody expects a reminder.
func day(n int) time.Time { return time.Date(2020, time.February, n, 4, 5, 6, 0, time.UTC) }

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// inTurn takes steps until one fails.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
