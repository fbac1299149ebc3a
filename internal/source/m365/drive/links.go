package drive

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

const (
	// maxLinkBytes caps the download URLs that all listings of a run hold.
	maxLinkBytes = 48 << 20
	// linkOverhead is what holding a URL costs beyond its text.
	linkOverhead = 80
	// maxLinkAge is below the hour that a URL lasts at best.
	maxLinkAge = 45 * time.Minute
	// maxFolderLinks caps the URLs that are held from listing one folder.
	maxFolderLinks = 4000
	// childrenPerPage is the least that a page of a folder is expected to bring.
	childrenPerPage = 200
)

// link is a signed download URL, with the eTag that it was listed with.
type link struct {
	url, eTag string
	listed    time.Time
}

// links keeps a drive's downloads at one request a file. It uses the URLs of
// the feed while they last, and then gets fresh ones a folder at a time.
type links struct {
	service *Service
	driveID string
	// held is this drive's part of service.linkBytes.
	held int64
	// expired is the last time that a download was refused because its URL had expired.
	expired atomic.Pointer[time.Time]
	// noURLs says that folder listings have turned out to carry no URLs.
	noURLs atomic.Bool
}

// hold returns the item's link, if it has one and there is room for it.
func (l *links) hold(item *graph.DriveItem, listed time.Time) *link {
	cost := int64(len(item.DownloadURL) + len(item.ETag) + linkOverhead)
	if item.DownloadURL == "" || l.service.linkBytes.Load()+cost > maxLinkBytes {
		return nil
	}
	l.service.linkBytes.Add(cost)
	l.held += cost
	return &link{url: item.DownloadURL, eTag: item.ETag, listed: listed}
}

func (l *links) release() {
	l.service.linkBytes.Add(-l.held)
	l.held = 0
}

func (l *links) stillValid(listed time.Time) bool {
	expired := l.expired.Load()
	return time.Since(listed) < maxLinkAge && (expired == nil || listed.After(*expired))
}

// expire gives up all URLs listed so far: the others are about as old as the
// one that was refused, and each try would cost a request.
func (l *links) expire(refused time.Time) {
	if l.stillValid(refused) {
		l.expired.Store(new(time.Now()))
	}
}

// folderLinks hands out the links of one folder's files.
type folderLinks struct {
	*links
	id       string
	children int64

	mu sync.Mutex
	// wanted holds the files that are still to be downloaded.
	wanted map[string]*node
	// These describe the current listing of the folder: when it began, its next page, how many
	// more pages are worth fetching, and how many of its links are not yet taken.
	began  time.Time
	next   graph.Request
	pages  int
	unused int
}

func (l *links) folder(id string, children int64) *folderLinks {
	return &folderLinks{links: l, id: id, children: children, wanted: map[string]*node{}}
}

func (f *folderLinks) want(n *node) { f.wanted[n.id()] = n }

// download prepares n's download. Without a link, it asks for the item first.
func (f *folderLinks) download(ctx context.Context, n *node) *graph.Download {
	d := &graph.Download{Client: f.service.client, DriveID: f.driveID}
	d.Item.ID, d.Item.Name, d.Item.File = n.id(), n.name(), &graph.FileFacet{}
	d.Item.File.Hashes.QuickXor = n.hash()
	if n.size != unknown {
		d.Item.Size = new(n.size)
	}
	listed := time.Now()
	if link := f.take(ctx, n); link != nil {
		d.Item.DownloadURL, d.Item.ETag, listed = link.url, link.eTag, link.listed
	}
	d.Expired = func() { f.expire(listed) }
	return d
}

func (f *folderLinks) take(ctx context.Context, n *node) *link {
	f.mu.Lock()
	defer f.mu.Unlock()
	usable := func() bool { return n.link != nil && f.stillValid(n.link.listed) }
	for f.wanted[n.id()] != nil && !usable() && f.worthListing() {
		f.listPage(ctx)
	}
	delete(f.wanted, n.id())
	link := n.link
	if !usable() {
		link = nil
	} else if !link.listed.Before(f.began) {
		f.unused--
	}
	n.link = nil
	return link
}

// worthListing reports whether the folder's next page is likely to cost less
// than asking for each file, and starts a new pass when the last has expired.
func (f *folderLinks) worthListing() bool {
	if !f.stillValid(f.began) {
		f.pages = len(f.wanted) / (graph.UnitsList + 1)
		if int64(f.pages) <= f.children/childrenPerPage {
			return false
		}
		f.began, f.next, f.unused = time.Now(), graph.LinksRequest(f.driveID, f.id), 0
	}
	return f.pages > 0 && f.next.URL != "" && f.unused < maxFolderLinks && !f.noURLs.Load()
}

// listPage fetches the next page of links. An error only ends the listing, since each
// download can still ask for its own link.
func (f *folderLinks) listPage(ctx context.Context) {
	var page graph.Page[graph.DriveItem]
	now := time.Now()
	if f.service.client.JSON(ctx, f.next, &page) != nil {
		f.pages = 0
		return
	}
	f.pages, f.next.URL = f.pages-1, page.Next
	files, linked := 0, 0
	for i := range page.Value {
		item := &page.Value[i]
		if item.File != nil {
			files++
		}
		if item.DownloadURL == "" {
			continue
		}
		linked++
		if n := f.wanted[item.ID]; n != nil && n.tag == digest(item.ETag) {
			n.link = &link{url: item.DownloadURL, eTag: item.ETag, listed: now}
			f.unused++
		}
	}
	if files > 1 && linked == 0 {
		f.noURLs.Store(true)
	}
}
