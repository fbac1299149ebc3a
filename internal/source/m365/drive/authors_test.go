package drive_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/drives"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

var ann = drives.Author{ID: "1", Name: "Ann", Email: "ann@example.test"}

// withOldToken leaves a change token as the first release did: one that asks for no authors.
type withOldToken struct {
	source.Source
	client  *graph.Client
	driveID string
}

func (s withOldToken) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	summary, err := s.Source.Changes(ctx, base, emit)
	if err != nil {
		return summary, err
	}
	fields := strings.Replace(graph.ItemFields, "createdBy,lastModifiedBy,sharepointIds,", "", 1)
	r := graph.Request{URL: "/drives/" + s.driveID + "/root/delta?token=latest&$select=" + fields}
	link, err := graph.Delta(ctx, s.client, r, func([]graph.DriveItem) error { return nil })
	var state struct {
		Feeds map[string]struct{ Link string }
	}
	if err == nil {
		err = json.Unmarshal(summary.State, &state)
	}
	summary.State = []byte(strings.NewReplacer(state.Feeds[s.driveID].Link, link, `,"authors":true`, "").Replace(string(summary.State)))
	return summary, err
}

func TestAuthors(t *testing.T) {
	t.Parallel()
	wantAuthors := func(n *nights, b backup.Backup, path, created, modified string) {
		n.t.Helper()
		if info := n.Entries(b)[path].Drive; info.CreatedBy.String() != created || info.ModifiedBy.String() != modified {
			n.t.Errorf("%s is by %v and %v, want %q and %q", path, info.CreatedBy, info.ModifiedBy, created, modified)
		}
	}
	eachNights(t, map[string]func(*testing.T, *nights){
		"a person may lack an address or a name, or be an app": func(t *testing.T, n *nights) {
			for path, author := range map[string]drives.Author{"ann": ann, "name": {Name: "Bo"}, "id": {ID: "7"}, "app": {ID: "8", App: "Sync"}} {
				n.Write(path, "first")
				n.ActAs(author)
				n.Write(path, "second")
				n.ActAs(drives.Author{})
			}
			b := n.backUp(4)
			for path, want := range map[string]string{"ann": ann.Email, "name": "Bo", "id": "", "app": "Sync"} {
				wantAuthors(n, b, path, n.user.Principal, want)
			}
		},
		"a token that asks for none is exchanged on the first night with a change": func(t *testing.T, n *nights) {
			n.writeAll("a.txt", "b.txt", "c.txt")
			n.attempt(func(s *drive.Service) source.Source {
				return withOldToken{s.OneDrive(n.user.ID), signIn(t, n.tenant), n.ID}
			})
			n.backUp(0)
			if n.traffic.Requests != 1 {
				t.Errorf("an idle night took %v", n.traffic.ByKind)
			}
			n.ActAs(ann)
			n.Write("a.txt", "edited")
			n.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				if r.Query.Get("token") == "latest" {
					n.Write("b.txt", "edited between the two tokens")
				}
				return nil
			})
			b := n.backUp(2)
			n.wantRequests(graphtest.KindDelta, 3)
			wantAuthors(n, b, "a.txt", n.user.Principal, ann.Email)
			wantAuthors(n, b, "b.txt", n.user.Principal, ann.Email)
			n.Write("c.txt", "edited")
			next := n.backUp(1)
			wantAuthors(n, next, "c.txt", n.user.Principal, ann.Email)
			if b.Full || next.Full || n.traffic.Requests != 2 {
				t.Errorf("the next night took %v", n.traffic.ByKind)
			}
		},
	})
}

// storedValues and liveValues have each value under its file's path and its column.
func storedValues(entries map[string]backup.Entry) testenv.Contents {
	values := testenv.Contents{}
	for path, entry := range entries {
		if columns := drive.ColumnsOf(entry); columns != nil {
			for key, value := range columns.Values {
				values[path+":"+strings.TrimSuffix(key, "LookupId")] = string(value)
			}
			if columns.Error != "" {
				values[path+":error"] = ""
			}
		}
	}
	return values
}

func liveValues(to testenv.Contents, prefix string, d *graphtest.Drive) testenv.Contents {
	for path := range d.Files() {
		for name, value := range d.ColumnValues(path) {
			to[prefix+path+":"+name] = value
		}
	}
	return to
}

func (n *nights) wantValues(b backup.Backup) {
	n.t.Helper()
	storedValues(n.Entries(b)).Want(n.t, liveValues(testenv.Contents{}, "", n.Drive))
	if len(b.Warnings) > 0 {
		n.t.Errorf("got the warnings %q", b.Warnings)
	}
}

func (n *nights) addStatus(paths ...string) {
	n.AddColumn("Status", drives.ChoiceColumn)
	for _, path := range paths {
		n.Write(path, path)
		n.SetColumn(path, "Status", `"Draft"`)
	}
}

func TestColumns(t *testing.T) {
	t.Parallel()
	eachNights(t, map[string]func(*testing.T, *nights){
		"each type is kept as Graph gives it, and SharePoint's own are left out": func(t *testing.T, n *nights) {
			n.Write("a.txt", "a")
			for name, column := range map[string]struct {
				typ   drives.ColumnType
				value string
			}{
				"_x0031_st": {drives.NumberColumn, "12345678901234567890.50"}, "Done": {drives.BooleanColumn, "false"},
				"Tags": {drives.ChoicesColumn, `["a","b"]`}, "Owner": {drives.PersonColumn, `"7"`},
				"Team": {drives.PeopleColumn, `[{"LookupId":7,"LookupValue":"Ann"}]`}, "Site": {drives.LinkColumn, `{"Url":"https://example.test"}`},
			} {
				n.AddColumn(name, column.typ)
				n.SetColumn("a.txt", name, column.value)
			}
			n.SetColumn("a.txt", "Title", `"The plan"`)
			want := liveValues(testenv.Contents{}, "", n.Drive)
			n.AddColumn("Sum", drives.CalculatedColumn)
			n.SetColumn("a.txt", "Sum", "3")
			n.SetColumn("a.txt", "MediaServiceImageTags", `[{"Label":"cat"}]`)
			storedValues(n.Entries(n.backUp(1))).Want(t, want)
		},
		"an edit downloads nothing, and an idle drive costs one request": func(t *testing.T, n *nights) {
			n.addStatus("a.txt", "b.txt")
			n.backUp(2)
			n.SetColumn("a.txt", "Status", `"Final"`)
			n.SetColumn("b.txt", "Status", "")
			b := n.backUp(0)
			n.wantValues(b)
			if n.traffic.Requests != 3 || b.Stats.Updated != 2 {
				t.Errorf("got %v for %+v", n.traffic.ByKind, b.Stats)
			}
			n.wantValues(n.backUp(0))
			if n.traffic.Requests != 1 {
				t.Errorf("got %v", n.traffic.ByKind)
			}
		},
		"the first column of a OneDrive is found by its first edit": func(t *testing.T, n *nights) {
			n.writeAll("old.txt")
			n.backUp(1)
			n.addStatus("new.txt")
			n.backUp(1)
			n.SetColumn("old.txt", "Status", `"Final"`)
			n.wantValues(n.backUp(0))
		},
		"a column is renamed and dropped with no item in a feed": func(t *testing.T, n *nights) {
			n.addStatus("a.txt", "b.txt")
			n.AddColumn("Year", drives.NumberColumn)
			n.backUp(2)
			n.RenameColumn("Status", "State")
			n.Touch("a.txt")
			b := n.backUp(0)
			if labels := drive.DefinitionsOf(n.Entries(b)[""]); b.Full || !slices.ContainsFunc(labels, func(c graph.Column) bool { return c.Label == "State" }) {
				t.Errorf("got the columns %v", labels)
			}
			n.DropColumn("Status")
			n.Touch("a.txt")
			n.wantValues(n.backUp(0))
		},
		"the list's feed is late, or its token is dead": func(t *testing.T, n *nights) {
			n.addStatus("a.txt", "b.txt")
			n.backUp(2)
			n.SetListQuirks(drives.ListQuirks{Lag: 1})
			n.SetColumn("a.txt", "Status", `"Final"`)
			n.wantValues(n.backUp(0))
			n.ExpireListTokens()
			n.SetColumn("b.txt", "Status", "")
			n.wantValues(n.backUp(0))
		},
		"the drive comes without its columns": func(t *testing.T, n *nights) {
			n.addStatus("a.txt")
			n.Options.Full = true
			for _, quirks := range []drives.ListQuirks{{ExpandIgnored: true}, {ExpandRefused: true}} {
				n.SetListQuirks(quirks)
				n.wantValues(n.try())
				n.wantRequests(drives.KindLibraryColumns, 1)
			}
		},
		"a missing permission costs the values alone, and is named each night": func(t *testing.T, n *nights) {
			n.addStatus("a.txt")
			n.SetListQuirks(drives.ListQuirks{NeedsSitesPermission: true})
			n.tenant.Grant("Files.Read.All")
			n.options.NoSharing = true
			wantProblem(t, n.backUp(1).Warnings, "", "Sites.Read.All")
			wantProblem(t, n.backUp(0).Warnings, "", "column values are not backed up")
			n.tenant.Grant("Files.Read.All", "Sites.Read.All")
			n.Options.Full = true
			n.wantValues(n.backUp(0))
		},
		"values that cannot be read are not taken for empty, and are read again": func(t *testing.T, n *nights) {
			n.addStatus("a.txt")
			n.backUp(1)
			n.SetColumn("a.txt", "Status", `"Final"`)
			n.tenant.Inject(graphtest.Rule{Kind: drives.KindRowDelta, Times: 1, Fault: graphtest.Fault{Status: 200, Body: `{"value":[]}`}})
			b := n.try()
			n.expect(b, backup.Partial, testenv.Contents{"a.txt": "a.txt"})
			wantProblem(t, b.Errors, "", "columns")
			storedValues(n.Entries(b)).Want(t, testenv.Contents{"a.txt:Status": `"Draft"`, "a.txt:error": ""})
			n.wantValues(n.backUp(0))
		},
		"a feed that is always refused does not cost a full listing each night": func(t *testing.T, n *nights) {
			n.addStatus("a.txt", "b.txt")
			n.backUp(2)
			refusal := n.tenant.Inject(graphtest.Rule{Kind: drives.KindRowDelta, Fault: graphtest.Fault{Status: 400}})
			for _, value := range []string{`"Final"`, ""} {
				n.SetColumn("a.txt", "Status", value)
				b := n.backUp(0)
				wantProblem(t, b.Warnings, "", "column values are not backed up")
				storedValues(n.Entries(b)).Want(t, testenv.Contents{"a.txt:Status": `"Draft"`, "a.txt:error": "", "b.txt:Status": `"Draft"`})
				if b.Full {
					t.Error("everything was listed")
				}
			}
			refusal.Remove()
			n.Touch("b.txt")
			n.wantValues(n.backUp(0))
		},
		"a feed that has never been read marks no file, and claims no column": func(t *testing.T, n *nights) {
			n.addStatus("a.txt")
			n.tenant.Inject(graphtest.Rule{Kind: drives.KindRowDelta, Fault: graphtest.Fault{Status: 400}})
			b := n.backUp(1)
			wantProblem(t, b.Warnings, "", "column values are not backed up")
			if entries := n.Entries(b); drive.ColumnsOf(entries[""]) != nil || drive.ColumnsOf(entries["a.txt"]) != nil {
				t.Errorf("got %+v", entries)
			}
		},
		"they can be left out": func(t *testing.T, n *nights) {
			n.addStatus("a.txt")
			n.backUp(1)
			n.options.NoColumns = true
			storedValues(n.Entries(n.backUp(0))).Want(t, testenv.Contents{})
			n.wantRequests(drives.KindRowDelta, 0)
		},
	})
}

func TestAnIncrementalBackupHasTheAuthorsValuesAndVersionsOfAFullOne(t *testing.T) {
	t.Parallel()
	h, tenant := sourcetest.New(t), graphtest.New(t)
	for seed := range testenv.Seeds[uint64](6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			const most = 3
			random, feed := rand.New(rand.NewPCG(seed, 18)), graphtest.Awkward(seed)
			feed.NoRowIDs = seed%3 == 2
			service := drive.New(signIn(t, tenant), drive.Options{Versions: drive.VersionCap{Count: most}})
			w := worlds[[]string{"onedrive", "sharepoint"}[seed%2]](tenant, service, feed)
			w.each(func(d *graphtest.Drive) { d.AddColumn("Status", drives.TextColumn) })
			series := h.Series(t)
			for round := range 5 {
				values, versions := testenv.Contents{}, testenv.Contents{}
				for _, prefix := range slices.Sorted(maps.Keys(w.drives)) {
					d := w.drives[prefix]
					d.SetListQuirks(drives.ListQuirks{SparseFields: seed%4 < 2, Lag: random.IntN(3)})
					d.ActAs(drives.Author{Email: fmt.Sprintf("editor%d@example.test", round)})
					d.Churn(seed, 15)
					for _, path := range slices.Sorted(maps.Keys(d.Files())) {
						if random.IntN(3) == 0 {
							d.SetColumn(path, "Status", []string{"", `"a"`, `"b"`}[random.IntN(3)])
						}
					}
					liveValues(values, prefix, d)
					liveVersions(versions, prefix, d, most)
				}
				got, full := series.Held(series.Backup(w.source)), h.Series(t)
				storedValues(got.Entries).Want(t, values)
				got.Parts.Want(t, versions)
				for path, want := range full.Entries(full.Backup(w.source)) {
					if have := got.Entries[path]; want.Kind == backup.File &&
						(have.Drive.CreatedBy != want.Drive.CreatedBy || have.Drive.ModifiedBy != want.Drive.ModifiedBy || !reflect.DeepEqual(have.Parts, want.Parts)) {
						t.Errorf("round %d: %s has %+v and %+v, want %+v and %+v", round, path, have.Drive, have.Parts, want.Drive, want.Parts)
					}
				}
			}
		})
	}
}
