package mail

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/text/eml"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// parsed is what the MIME of a stored or a live message says.
type parsed struct {
	eml.Message
	malformed bool
	// fromFields says that Exchange gave no MIME for a live message, and this was put together.
	fromFields bool
	// size and digest are those of the whole MIME.
	size   int64
	digest [sha256.Size]byte
}

func parse(content io.Reader) (*parsed, error) {
	sum := eml.NewSum()
	content = io.TeeReader(content, sum)
	m, err := eml.Read(content, maxBody)
	malformed := errors.Is(err, eml.ErrMalformed)
	if err == nil || malformed {
		_, err = io.Copy(io.Discard, content)
	}
	if err != nil {
		return nil, err
	}
	return &parsed{Message: m, malformed: malformed, size: sum.Size, digest: sum.Digest()}, nil
}

func parseStored(ctx context.Context, stored source.Stored) (*parsed, error) {
	if stored.Open == nil {
		return nil, errors.New("the backup has no content for this message")
	}
	content, err := stored.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return parse(content)
}

// parseLive downloads a message of the mailbox.
func (r *restorer) parseLive(ctx context.Context, o *existing) (*parsed, error) {
	for attempt := 1; ; attempt++ {
		entry := backup.Entry{ID: o.id, Info: backup.Info{Mail: o.info}}
		content, err := fetchContent(ctx, r.Mailbox, &entry)
		var live *parsed
		if err == nil {
			live, err = parse(content)
			content.Close()
		}
		if err == nil {
			live.fromFields = strings.HasPrefix(entry.Note, rebuiltNote)
		}
		if !errors.Is(err, source.ErrAgain) || attempt == source.Attempts {
			return live, err
		}
	}
}

// file is something to be attached.
type file struct {
	eml.Attachment
	digest eml.Digest
	// index is its position in Message.Attachments, or theOriginal.
	index int
}

const theOriginal = -1

func (f file) sameAs(live file) bool {
	// The original is known by its name too, in case Exchange has written that message anew.
	return f.digest.Bytes == live.digest.Bytes || f.digest.Meaning == live.digest.Meaning || f.index == theOriginal && live.Name == originalName && live.IsMessage()
}

// files lists what is to be attached. The original comes first, since it holds all the
// rest, for which a limit on the message's size may leave no room.
func (p *parsed) files(withOriginal bool) (list []file) {
	if withOriginal && p.size > 0 {
		list = append(list, file{eml.Attachment{Name: originalName, ContentType: "message/rfc822", Size: p.size}, eml.Digest{Bytes: p.digest}, theOriginal})
	}
	for i, a := range p.Attachments {
		list = append(list, file{a, p.Digests[i], i})
	}
	return list
}

// Likeness is how a live message stands to a stored one, apart from read state, flag and categories.
type Likeness int

const (
	// Different has other content.
	Different Likeness = iota
	// Same is the message as it was, or as a restore rebuilds it.
	Same
	// Unfinished is a rebuild that lacks attachments, whether it never got them or has lost them.
	Unfinished
	// Placeholder is a finished rebuild without the text or the recipients, which Exchange refused.
	Placeholder
)

// comparison is a live message, seen beside a stored one.
type comparison struct {
	*existing
	likeness Likeness
	// lacks lists what an unfinished message needs. otherText says that its text is not the
	// stored one either, since a release that read MIME less well began it.
	lacks     []file
	otherText bool
}

// compare downloads a live message, unless Exchange's revision shows that it is unchanged.
func (r *restorer) compare(ctx context.Context, m *incoming, o *existing) (comparison, error) {
	if o.id == m.stored.ID && o.info.ChangeKey != "" && o.info.ChangeKey == m.info.ChangeKey {
		return comparison{existing: o, likeness: Same}, nil
	}
	if err := m.read(ctx); err != nil {
		return comparison{}, err
	}
	live, err := r.parseLive(ctx, o)
	if err != nil {
		return comparison{}, err
	}
	seen := *o
	seen.inexact = live.fromFields
	return m.compareWith(&seen, live), nil
}

// compareWith goes by what a reader would see, and not by the bytes: Exchange makes MIME
// anew for each request, and rewrites the HTML of a message that it is given.
func (m *incoming) compareWith(o *existing, live *parsed) comparison {
	c := comparison{existing: o}
	itself := o.id == m.stored.ID
	rebuilt := !itself && (o.mark.stage != "" || slices.ContainsFunc(live.Digests, func(d eml.Digest) bool { return d.Bytes == m.digest }))
	standsIn := rebuilt && o.mark.isPlaceholder()
	sameFields := sameWords(o.info.Subject, m.info.Subject) && (standsIn || sameAddress(o.info.Sender, m.info.Sender))
	if sameFields && live.digest == m.digest {
		c.likeness = Same
		return c
	}
	exact := itself && !live.fromFields
	lacks, extra := unmatched(m.files(standsIn || rebuilt && m.keepOriginal != ""), live.files(false), exact)
	sameText := sameFields && (standsIn || m.sameText(live, exact, rebuilt))
	switch {
	case len(lacks) > 0 && rebuilt && o.mark.stage != releasedDone && (sameText && extra == 0 || o.mark.isReleased()):
		c.likeness, c.lacks, c.otherText = Unfinished, lacks, !sameText
	case len(lacks) > 0 || extra > 0 || !sameText:
	case standsIn:
		c.likeness = Placeholder
	default:
		c.likeness = Same
	}
	return c
}

// unmatched pairs wanted files with those that a message has, and returns what is left of each.
// Names count only if exact is set, since releases have made up different ones for a file without any.
func unmatched(wanted, have []file, exact bool) (lacks []file, extra int) {
	pairOff := func(equal func(want, have file) bool) {
		wanted = slices.DeleteFunc(wanted, func(want file) bool {
			i := slices.IndexFunc(have, func(f file) bool { return equal(want, f) })
			if i >= 0 {
				have = slices.Delete(have, i, i+1)
			}
			return i >= 0
		})
	}
	pairOff(func(want, have file) bool { return want.sameAs(have) && want.Name == have.Name })
	if !exact {
		pairOff(file.sameAs)
	}
	return wanted, len(have)
}

// sameText compares the recipients and the body. If exact is set, the markup counts too.
func (m *incoming) sameText(live *parsed, exact, rebuilt bool) bool {
	want, have := m.Words(), live.Words()
	switch {
	case !sameRecipients(m.To, live.To) || !sameRecipients(m.Cc, live.Cc):
		return false
	case rebuilt && m.shortened:
		// The cut may have gone through a word or a tag.
		return have != "" && strings.HasPrefix(want, have[:len(have)/2])
	case rebuilt:
		return want == have
	case m.Truncated || m.Sealed != live.Sealed:
		return false
	case exact:
		return sameWords(m.Text, live.Text) && sameWords(m.HTML, live.HTML)
	}
	return want == have
}

func sameWords(a, b string) bool { return a == b || oneLine(a) == oneLine(b) }

// sameAddress takes an address that is not an Internet one, or none, for any other. Exchange
// fills those in from its directory.
func sameAddress(live, stored string) bool {
	return strings.EqualFold(live, stored) || !strings.Contains(stored, "@")
}

func sameRecipients(stored, live []backup.MailAddress) bool {
	return len(live) <= len(stored) && !slices.ContainsFunc(stored, func(want backup.MailAddress) bool {
		return isAddress(want.Address) && !slices.ContainsFunc(live, func(a backup.MailAddress) bool { return sameAddress(a.Address, want.Address) })
	})
}
