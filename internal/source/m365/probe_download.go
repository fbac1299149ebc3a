package m365

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	// maxFolders bounds the search of one drive for a file, and maxFiles how many of its
	// files are tried: a single one may be unreadable for reasons of its own.
	maxFolders, maxFiles = 8, 3
	// wholeFile is the size up to which a file is read to its end, where its hash is
	// checked. That tells it from the error page of a proxy.
	wholeFile = 64 << 10
)

// probeDownload reads from a file. Content comes from SharePoint's own hosts through
// a signed address, so it can fail while every request to Graph works.
func probeDownload[R any](ctx context.Context, c *graph.Client, checks *driver.Checks, resources []R, name func(R) string, drivesOf func(R) ([]graph.Drive, error)) {
	const check, remedy = "download", "let this machine reach SharePoint's own hosts (*.sharepoint.com), then try again"
	for _, resource := range resources {
		drives, _ := drivesOf(resource) // The permission has been tried, and another resource may have a file.
		for _, drive := range drives[:min(len(drives), maxFolders)] {
			if drive.ID == "" {
				continue
			}
			if tried, err := readAnyFile(ctx, c, drive.ID); err != nil {
				checks.Try(check, fmt.Errorf("download from %s: %w", name(resource), err), "", remedy)
				return
			} else if tried {
				checks.Note(check, driver.OK, "read from a file in "+name(resource))
				return
			}
		}
	}
	checks.Note(check, driver.Skipped, "no file was found to try it on")
}

// readAnyFile returns an error if it found files, and could read none.
func readAnyFile(ctx context.Context, c *graph.Client, driveID string) (tried bool, failure error) {
	for _, file := range smallFiles(ctx, c, driveID) {
		switch err := readStart(ctx, &graph.Download{Client: c, DriveID: driveID, Item: file}); {
		case err == nil:
			return true, nil
		case !errors.Is(err, source.ErrGone) && !graph.HasCode(err, "malwareDetected"):
			failure = err
		}
	}
	return failure != nil, failure
}

// smallFiles returns the smallest files, other than empty ones, of the first folder that has some.
func smallFiles(ctx context.Context, c *graph.Client, driveID string) (files []graph.DriveItem) {
	folders := []string{graph.RootItem}
	for i := 0; i < min(len(folders), maxFolders) && len(files) == 0; i++ {
		page, _ := graph.GetPage[graph.DriveItem](ctx, c, graph.ChildrenRequest(driveID, folders[i])) // Another folder may be readable.
		for _, item := range page.Value {
			switch {
			case item.Size != nil && *item.Size == 0:
			case item.Folder != nil:
				folders = append(folders, item.ID)
			case item.File != nil && item.Size != nil:
				files = append(files, item)
			}
		}
	}
	slices.SortStableFunc(files, func(a, b graph.DriveItem) int { return cmp.Compare(*a.Size, *b.Size) })
	return files[:min(len(files), maxFiles)]
}

// readStart reads a small file, or the first byte of any other.
func readStart(ctx context.Context, d *graph.Download) (err error) {
	limit := int64(1)
	if *d.Item.Size <= wholeFile {
		limit = 16 * wholeFile // An error page may be longer than the file.
	}
	for range source.Attempts {
		var content io.ReadCloser
		content, err = d.Open(ctx)
		if err == nil {
			_, err = io.Copy(io.Discard, io.LimitReader(content, limit))
			content.Close()
		}
		if !errors.Is(err, source.ErrAgain) {
			break
		}
	}
	return err
}
