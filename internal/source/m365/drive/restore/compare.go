package restore

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// hasTime reports whether an item has the time that a restore of this file gives it.
func (p *fileRestore) hasTime(item *graph.DriveItem) bool {
	return graph.FileTimes{Modified: p.times().Modified}.On(item)
}

// matches reports whether an item is this file already, so that no copy is needed. The hash is
// too weak to say so alone, so the time has to agree as well.
func (p *fileRestore) matches(ctx context.Context, existing *graph.DriveItem) (bool, error) {
	if existing.File == nil || existing.Size == nil {
		return false, nil
	}
	if *existing.Size == 0 && p.stored.Size == 0 {
		return true, nil
	}
	if !p.hasTime(existing) {
		return false, nil
	}
	if alike, err := p.listedAlike(ctx, existing); alike || err != nil || *existing.Size == p.stored.Size && existing.Hash() != "" {
		return alike, err
	}
	// A document that SharePoint altered while an earlier restore wrote it can be recognised only by its
	// times. That does not hold for the original item, which malware may have edited in place.
	if p.NoTimes || p.isOriginal(existing, p.stored) || !graph.MayBeRewritten(existing.Name) || !p.times().On(existing) {
		return false, nil
	}
	p.note("%q has this file's times, and is taken to be an earlier restore of it", existing.Name)
	return true, nil
}

// listedAlike reports whether an item is listed with the size and hash that the file was, or
// with those of the stored content.
func (p *fileRestore) listedAlike(ctx context.Context, item *graph.DriveItem) (bool, error) {
	listed := cmp.Or(p.stored.Drive, new(backup.DriveInfo))
	switch {
	case item.Hash() == "" || item.Size == nil:
		return false, nil
	case item.Hash() == listed.QuickXorHash && *item.Size == listed.ListedSize:
		return true, nil
	case *item.Size != p.stored.Size || listed.QuickXorHash != "" && p.stored.Note == "":
		return false, nil
	}
	var hash graph.QuickXor
	err := p.copyStored(ctx, &hash)
	return hash.Sum() == item.Hash(), err
}

// hasContent reports whether an item has the stored file's content. What cannot be compared,
// such as a file that is marked as malware, counts as different.
func (p *fileRestore) hasContent(ctx context.Context, item *graph.DriveItem) (bool, error) {
	same, err := p.compare(ctx, item)
	if graph.EndsRun(ctx, err) {
		return false, err
	}
	return same && err == nil, nil
}

// compare goes by the listing where that settles it, and else downloads the item. An equal hash
// settles nothing for Update, since it collides and malware can keep a file's time. For Skip the
// answer only goes into a count, so there it does.
func (p *fileRestore) compare(ctx context.Context, item *graph.DriveItem) (bool, error) {
	switch {
	case item.File == nil:
		return false, nil
	case p.isOriginal(item, p.stored) && drive.HasTag(item, p.stored.Entry), item.Size != nil && *item.Size == 0 && p.stored.Size == 0:
		return true, nil
	}
	alike, err := p.listedAlike(ctx, item)
	if err != nil {
		return false, err
	}
	dated := !p.NoTimes && p.hasTime(item)
	restored := dated && p.LastWrote(item)
	rewritten := graph.MayBeRewritten(p.stored.Name) && (dated || p.NoTimes && p.LastWrote(item))
	switch skip := p.Collisions == source.Skip; {
	case alike && (skip || restored), rewritten && skip && restored && !p.isOriginal(item, p.stored):
		return true, nil
	case !alike && rewritten && item.Size != nil && max(*item.Size, p.stored.Size) <= maxDocument:
		return p.compareDocuments(ctx, item, restored)
	case alike, item.Size == nil, item.Hash() == "" && *item.Size == p.stored.Size:
		live, stored := sha256.New(), sha256.New()
		err := errors.Join(p.copyLive(ctx, item, live), p.copyStored(ctx, stored))
		return bytes.Equal(live.Sum(nil), stored.Sum(nil)), err
	}
	return false, nil
}

// maxDocument is the size of the largest document that is compared in memory.
const maxDocument = 64 << 20

// documentSlots bounds how many are held at once.
var documentSlots = make(chan struct{}, 4)

func (p *fileRestore) compareDocuments(ctx context.Context, item *graph.DriveItem, restored bool) (bool, error) {
	documentSlots <- struct{}{}
	defer func() { <-documentSlots }()
	var live, stored documentBuffer
	if err := errors.Join(p.copyLive(ctx, item, &live), p.copyStored(ctx, &stored)); err != nil {
		return false, err
	}
	return sameDocument(stored, live, restored), nil
}

// documentBuffer holds no more than maxDocument, whatever size was listed.
type documentBuffer []byte

func (b *documentBuffer) Reset() { *b = (*b)[:0] }

func (b *documentBuffer) Write(p []byte) (int, error) {
	if len(*b)+len(p) > maxDocument {
		return 0, errors.New("the document is too large to compare")
	}
	*b = append(*b, p...)
	return len(p), nil
}

func (p *fileRestore) copyStored(ctx context.Context, to io.Writer) error {
	content, err := p.stored.Open(ctx)
	if err != nil {
		return err
	}
	defer content.Close()
	_, err = io.Copy(to, content)
	return err
}

// resettable takes a download that may have to start again.
type resettable interface {
	io.Writer
	Reset()
}

func (p *fileRestore) copyLive(ctx context.Context, item *graph.DriveItem, to resettable) error {
	download, err := p.Download(*item), source.ErrAgain
	for attempt := 0; attempt < source.Attempts && errors.Is(err, source.ErrAgain); attempt++ {
		var body io.ReadCloser
		body, err = download.Open(ctx)
		if err == nil {
			to.Reset()
			_, err = io.Copy(to, body)
			body.Close()
		}
	}
	return err
}
