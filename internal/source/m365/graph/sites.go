package graph

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/microsoftgraph/msgraph-sdk-go/models"
)

// Site is a SharePoint site or subsite. ID is permanent; the rest can change.
type Site struct {
	ID, URL, Title string
	// Personal marks the site behind someone's OneDrive.
	Personal bool
}

// Name is the last segment of the site's address, which its siblings cannot share.
func (s Site) Name() string {
	if u, err := url.Parse(s.URL); err == nil && strings.Trim(u.Path, "/") != "" {
		return path.Base(u.Path)
	}
	return cmp.Or(s.Title, s.ID)
}

// Drive is a OneDrive or a document library.
type Drive struct {
	ID, Name, URL string
}

// ErrNoDrive says that a user has no OneDrive: no licence, or has never opened it.
var ErrNoDrive = errors.New("the user has no OneDrive")

func toSite(m models.Siteable) Site {
	return Site{
		ID:       value(m.GetId()),
		URL:      strings.TrimRight(value(m.GetWebUrl()), "/"),
		Title:    cmp.Or(value(m.GetDisplayName()), value(m.GetName())),
		Personal: value(m.GetIsPersonalSite()),
	}
}

func toDrive(m models.Driveable) Drive {
	return Drive{ID: value(m.GetId()), Name: value(m.GetName()), URL: value(m.GetWebUrl())}
}

func (c *Client) listSites(ctx context.Context, path string) ([]Site, error) {
	sites, err := listModels(ctx, c, Request{URL: path, Units: UnitsList}, models.CreateSiteFromDiscriminatorValue, toSite)
	return distinct(sites, func(s Site) string { return s.ID }), ExplainRead(err, "Sites.Read.All")
}

// Sites lists the tenant's top-level sites, without OneDrives. The rest are
// reached from them with Subsites.
func (c *Client) Sites(ctx context.Context) ([]Site, error) {
	sites, err := c.listSites(ctx, "/sites/getAllSites")
	if err != nil {
		return nil, fmt.Errorf("list the tenant's sites: %w", err)
	}
	return TopSites(slices.DeleteFunc(sites, func(s Site) bool { return s.Personal })), nil
}

// TopSites drops each site that lies below another of the list. Addresses alone
// cannot tell: every site of a host lies below the address of its root site.
func TopSites(sites []Site) []Site {
	type place struct{ collection, url string }
	placeOf := func(s Site) place {
		// An ID is "host,site collection,site".
		return place{s.ID[:max(strings.LastIndexByte(s.ID, ','), 0)], strings.ToLower(s.URL)}
	}
	listed := map[place]bool{}
	for _, s := range sites {
		listed[placeOf(s)] = true
	}
	return slices.DeleteFunc(slices.Clone(sites), func(s Site) bool {
		p := placeOf(s)
		for p.collection != "" && strings.Contains(p.url, "/") {
			p.url = p.url[:strings.LastIndexByte(p.url, '/')]
			if listed[p] {
				return true
			}
		}
		return false
	})
}

// Subsites lists the sites directly below one.
func (c *Client) Subsites(ctx context.Context, siteID string) ([]Site, error) {
	return c.listSites(ctx, sitePath(siteID)+"/sites")
}

func sitePath(id string) string {
	return strings.ReplaceAll(Path("/sites/%s", id), "%2C", ",")
}

// Site finds a site by its address or its ID. The error for an unknown one
// wraps ErrNotFound.
func (c *Client) Site(ctx context.Context, address string) (Site, error) {
	path, err := siteLookup(address)
	if err != nil {
		return Site{}, err
	}
	site, err := getModel(ctx, c, Request{URL: path}, models.CreateSiteFromDiscriminatorValue, toSite)
	switch {
	case errors.Is(err, ErrNotFound) || StatusOf(err) == 400 && HasCode(err, "invalidRequest"):
		return Site{}, fmt.Errorf("site %q was %w in the tenant\n"+
			"give the site's own address, such as https://example.sharepoint.com/sites/finance, not that of a page or a library", address, ErrNotFound)
	case err != nil:
		return Site{}, fmt.Errorf("look up site %q: %w", address, ExplainRead(err, "Sites.Read.All"))
	case site.ID == "":
		return Site{}, fmt.Errorf("look up site %q: Graph's reply has no ID", address)
	}
	return site, nil
}

func siteLookup(address string) (string, error) {
	raw := strings.TrimSpace(address)
	if strings.Count(raw, ",") == 2 && !strings.Contains(raw, "/") {
		return sitePath(raw), nil
	}
	if !strings.Contains(raw, "://") {
		raw = "https://" + raw
	}
	u, err := url.Parse(raw)
	if err != nil || strings.Trim(u.Hostname(), ".") == "" {
		return "", fmt.Errorf("%q is not a site's address, such as https://example.sharepoint.com/sites/finance", address)
	}
	lookup := Path("/sites/%s", strings.ToLower(u.Hostname()))
	if clean := path.Clean("/" + u.Path); clean != "/" {
		lookup += ":"
		for segment := range strings.SplitSeq(clean[1:], "/") {
			lookup += Path("/%s", segment)
		}
	}
	return lookup, nil
}

// Libraries lists a site's document libraries. Of those that SharePoint hides as its own, it
// takes only Site Assets, which holds the site's notebook and the pictures of its pages.
func (c *Client) Libraries(ctx context.Context, siteID string) ([]Drive, error) {
	r := Request{URL: sitePath(siteID) + "/drives?$select=id,name,webUrl,system", Newer: []string{"system"}, Units: UnitsList}
	drives, err := listModels(ctx, c, r, models.CreateDriveFromDiscriminatorValue, func(m models.Driveable) Drive {
		if drive := toDrive(m); m.GetSystem() == nil || drive.hasAddress("SiteAssets") || drive.Name == "Site Assets" {
			return drive
		}
		return Drive{}
	})
	return distinct(drives, func(d Drive) string { return d.ID }), ExplainRead(err, "Sites.Read.All")
}

// hasAddress looks at the last segment of the address, which is the same in every language.
func (d Drive) hasAddress(segment string) bool { return strings.EqualFold(path.Base(d.URL), segment) }

// UserDrive returns a user's OneDrive, or ErrNoDrive.
func (c *Client) UserDrive(ctx context.Context, userID string) (Drive, error) {
	r := Request{URL: Path("/users/%s/drive", userID) + "?$select=id,name,webUrl"}
	drive, err := getModel(ctx, c, r, models.CreateDriveFromDiscriminatorValue, toDrive)
	if blamesDefaultDrive(err) {
		drive, err = c.listedUserDrive(ctx, userID)
	}
	switch {
	case lacksDrive(err) || blamesDefaultDrive(err):
		return Drive{}, ErrNoDrive
	case err == nil && drive.ID == "":
		return Drive{}, errors.New("unexpected reply from Graph: the drive has no ID")
	}
	return drive, ExplainRead(err, "Files.Read.All")
}

// blamesDefaultDrive recognises a reply that Graph gives for a user without a OneDrive, and
// sometimes for one whose OneDrive is new.
func blamesDefaultDrive(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Status == http.StatusBadRequest && strings.Contains(strings.ToLower(e.Message), "default drive")
}

// listedUserDrive finds a OneDrive among the libraries of the user's personal site.
func (c *Client) listedUserDrive(ctx context.Context, userID string) (Drive, error) {
	r := Request{URL: Path("/users/%s/drives", userID) + "?$select=id,name,webUrl", Units: UnitsList}
	drives, err := listModels(ctx, c, r, models.CreateDriveFromDiscriminatorValue, toDrive)
	if i := slices.IndexFunc(drives, func(d Drive) bool { return d.hasAddress("Documents") }); i >= 0 {
		return drives[i], nil
	}
	return Drive{}, cmp.Or(err, ErrNoDrive)
}

func lacksDrive(err error) bool {
	e, ok := errors.AsType[*Error](err)
	if !ok || e.Status >= 500 {
		return false
	}
	message := strings.ToLower(e.Message)
	return errors.Is(e, ErrNotFound) || strings.Contains(message, "mysite") || strings.Contains(message, "spo license")
}
