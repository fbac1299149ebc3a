package drives

import (
	"cmp"
	"crypto/sha512"
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/directory"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// The hosts in site addresses. They are names only; nothing answers there.
const (
	SiteHost     = "example.sharepoint.test"
	PersonalHost = "example-my.sharepoint.test"
)

// Site is a SharePoint site, a subsite, or the personal site around a OneDrive.
type Site struct {
	ID string

	sp        *SharePoint
	host      string
	path      string // "/sites/sales"
	name      string
	parent    *Site
	owner     *directory.User
	libraries []*Drive
	refusal   int
	deleted   bool
}

// AddSite adds a site at /sites/name, with a library called Documents. The
// name "" adds the tenant's root site.
func (sp *SharePoint) AddSite(name string) *Site {
	defer sp.Lock()()
	s := &Site{host: SiteHost, name: name}
	if name != "" {
		s.path = "/sites/" + name
	}
	return sp.addSite(s)
}

// AddSubsite adds a site below s, with a library called Documents.
func (s *Site) AddSubsite(name string) *Site {
	defer s.sp.Lock()()
	return s.sp.addSite(&Site{host: s.host, path: s.path + "/" + name, name: name, parent: s})
}

func (sp *SharePoint) addSite(s *Site) *Site {
	collection := sp.NewGUID()
	if s.parent != nil {
		collection = strings.Split(s.parent.ID, ",")[1]
	}
	s.sp, s.ID = sp, s.host+","+collection+","+sp.NewGUID()
	sp.sites = append(sp.sites, s)
	if s.owner != nil {
		s.addLibrary("OneDrive", "Documents")
	} else {
		s.addLibrary("Documents", "Shared Documents")
	}
	return s
}

func (s *Site) addLibrary(name, urlName string) *Drive {
	sp := s.sp
	id := sha512.Sum384([]byte(sp.NewGUID()))
	d := &Drive{ID: "b!" + base64.RawURLEncoding.EncodeToString(id[:]), sp: sp, site: s, index: len(sp.drives), name: name, urlName: urlName,
		rounds: map[int]*round{}}
	d.items = []*item{{state: newState(0, "root", Folder, sp.Tick())}}
	d.root().grants = s.defaultGrants()
	sp.drives, sp.driveByID[d.ID], s.libraries = append(sp.drives, d), d, append(s.libraries, d)
	return d
}

// OneDrive returns a user's OneDrive, and provisions one if there is none.
func (sp *SharePoint) OneDrive(u *directory.User) *Drive {
	defer sp.Lock()()
	if d := sp.oneDrives[u]; d != nil {
		if !d.removed && !d.site.deleted {
			return d
		}
		d.site.deleted = true
	}
	path := "/personal/" + strings.NewReplacer("@", "_", ".", "_").Replace(strings.ToLower(u.Principal))
	sp.oneDrives[u] = sp.addSite(&Site{host: PersonalHost, path: path, name: u.Name, owner: u}).libraries[0]
	return sp.oneDrives[u]
}

// Site finds a site by its address, or returns nil.
func (sp *SharePoint) Site(address string) *Site {
	defer sp.Lock()()
	return sp.siteWhere(func(s *Site) bool { return strings.EqualFold(s.url(), address) })
}

func (sp *SharePoint) siteWhere(match func(*Site) bool) *Site {
	for _, s := range sp.sites {
		if !s.gone() && match(s) {
			return s
		}
	}
	return nil
}

// URL returns the site's address.
func (s *Site) URL() string {
	defer s.sp.Lock()()
	return s.url()
}

func (s *Site) url() string { return "https://" + s.host + escapePath(s.path) }

func escapePath(path string) string { return (&url.URL{Path: path}).EscapedPath() }

// Drive returns the site's default library.
func (s *Site) Drive() *Drive {
	defer s.sp.Lock()()
	return s.libraries[0]
}

// Library finds a library by its name, or returns nil.
func (s *Site) Library(name string) *Drive {
	defer s.sp.Lock()()
	return s.library(name)
}

func (s *Site) library(name string) *Drive {
	if i := slices.IndexFunc(s.libraries, func(d *Drive) bool { return !d.removed && strings.EqualFold(d.name, name) }); i >= 0 {
		return s.libraries[i]
	}
	return nil
}

// AddLibrary adds a document library.
func (s *Site) AddLibrary(name string) *Drive {
	defer s.sp.Lock()()
	return s.addLibrary(name, name)
}

// AddSystemLibrary adds a library that is listed only when $select names "system". As with
// Site Assets, its address is its name without spaces.
func (s *Site) AddSystemLibrary(name string) *Drive {
	defer s.sp.Lock()()
	d := s.addLibrary(name, strings.ReplaceAll(name, " ", ""))
	d.system = true
	return d
}

// Refuse makes the site and its libraries answer 403 or 423. It is still listed. Zero ends that.
func (s *Site) Refuse(status int) {
	defer s.sp.Lock()()
	s.refusal = status
}

// Delete removes the site and its subsites.
func (s *Site) Delete() {
	defer s.sp.Lock()()
	s.deleted = true
}

func (s *Site) gone() bool {
	return s.deleted || s.owner != nil && s.owner.Deleted || s.parent != nil && s.parent.gone()
}

// Rename changes a library's name. Its id and its address stay.
func (d *Drive) Rename(name string) {
	defer d.sp.Lock()()
	d.name = name
}

// Remove deletes the whole library or OneDrive.
func (d *Drive) Remove() {
	defer d.sp.Lock()()
	d.removed = true
}

// Refuse makes the drive answer 403 or 423. Zero ends that.
func (d *Drive) Refuse(status int) {
	defer d.sp.Lock()()
	d.refusal = status
}

func refusalReply(status int) *reply {
	switch status {
	case 0:
		return nil
	case http.StatusLocked:
		return server.ErrorReply(status, "notAllowed", "Access to this site has been blocked.", "resourceLocked")
	}
	return server.Fault{Status: status}.Reply()
}

// unavailable returns the answer for a drive that is missing or blocked.
func (d *Drive) unavailable() *reply {
	if d == nil || d.removed || d.site.gone() {
		return itemNotFound()
	}
	return refusalReply(cmp.Or(d.refusal, d.site.refusal))
}

func (d *Drive) url() string { return d.site.url() + escapePath("/"+d.urlName) }

func (d *Drive) driveType() string {
	if d.site.owner != nil {
		return "business"
	}
	return "documentLibrary"
}
