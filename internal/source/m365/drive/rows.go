package drive

import (
	"context"
	"encoding/json"
	"errors"
	"path"
	"unique"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// readRows reads the list's feed, from its beginning if the token is dead.
func (l *library) readRows(ctx context.Context) error {
	c := &l.columns
	for attempt := 1; ; attempt++ {
		from, bare := l.feed.Columns.Link, map[int32]bool{}
		c.rows = map[int32]unique.Handle[string]{}
		link, err := graph.Delta(ctx, l.client, graph.RowFeedRequest(l.DriveID, from), func(page []graph.Row) error {
			for i := range page {
				row, number := &page[i], graph.RowNumber(page[i].ID)
				delete(c.rows, number)
				delete(bare, number)
				switch {
				case number == 0 || row.Deleted != nil || row.IsFolder():
				case row.Fields == nil:
					bare[number] = true
				default:
					c.rows[number] = unique.Make(c.valuesOf(row))
				}
			}
			return nil
		})
		switch {
		case err == nil:
			l.feed.Columns.Link = link
			return l.addUnnamed(ctx, bare, from == "")
		case attempt == listAttempts || !errors.Is(err, graph.ErrResync) && (from == "" || !deadToken(err, withoutSharing)):
			return err
		}
		l.feed.Columns.Link = ""
	}
}

func (c *libraryColumns) valuesOf(row *graph.Row) string {
	values := row.Values(c.definitions)
	if len(values) == 0 {
		return ""
	}
	text, _ := json.Marshal(values) // They were decoded from JSON.
	return string(text)
}

// addUnnamed adds the files whose rows the list's feed has named and the drive's has not. Either
// feed can be late. bare has the rows that came without fields, and whole says that all rows came.
func (l *library) addUnnamed(ctx context.Context, bare map[int32]bool, whole bool) error {
	if l.full {
		return nil
	}
	for number, values := range l.columns.rows {
		if !whole || values.Value() != "" {
			bare[number] = true
		}
	}
	for _, n := range l.nodes.all() {
		delete(bare, n.row)
	}
	for number := range bare {
		if err := l.countLookup(); err != nil {
			return err
		}
		item, err := l.client.ItemOfRow(ctx, l.DriveID, number)
		if errors.Is(err, graph.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		if l.nodes.get(item.ID) == nil {
			l.putFetched(&item)
		}
		n := l.nodes.get(item.ID)
		n.row = number
		n.set(isRowChanged, true)
	}
	return nil
}

// valuesFor returns the values to store for a file that a feed has named. It returns an error
// only if that ends the run.
func (l *library) valuesFor(ctx context.Context, n *node, folderPath string, was backup.Entry) (*backup.Columns, error) {
	c, old := &l.columns, ColumnsOf(was)
	if len(c.definitions) == 0 {
		return nil, nil
	}
	if row, named := c.rows[n.row]; named {
		return decodeValues(row.Value()), nil
	}
	if !l.full && !n.is(isRowChanged) && was.Drive != nil && n.tag != 0 && n.tag == was.Drive.Tag && (old == nil || old.Error == "") {
		return old, nil
	}
	err := c.err
	if err == nil {
		var row graph.Row
		row, err = l.client.RowOfItem(ctx, l.DriveID, n.id())
		switch {
		case err == nil:
			return decodeValues(c.valuesOf(&row)), nil
		case graph.EndsRun(ctx, err):
			return nil, err
		case errors.Is(err, graph.ErrNotFound):
			// It has most likely just been deleted. The next run makes sure.
			l.feed.Retry = append(l.feed.Retry, n.id())
		default:
			l.failColumns(path.Join(folderPath, n.name()), err)
		}
	}
	unread := &backup.Columns{Error: err.Error()}
	if old != nil {
		unread.Values = old.Values
	}
	return unread, nil
}

func decodeValues(text string) *backup.Columns {
	if text == "" {
		return nil
	}
	columns := new(backup.Columns)
	_ = json.Unmarshal([]byte(text), &columns.Values) // valuesOf has encoded them.
	return columns
}
