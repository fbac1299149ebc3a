package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func driveMachine(t *testing.T) (*graphtest.Tenant, *testenv.Machine) {
	tenant := graphtest.New(t)
	m := testenv.NewMachine(t, tenant.Env()...)
	m.InitLocal()
	return tenant, m
}

func driveUsers(tenant *graphtest.Tenant, users, files int) (drives []*graphtest.Drive) {
	for i := range users {
		d := tenant.AddUser(fmt.Sprintf("user%d@example.test", i+1)).Drive()
		d.Generate(graphtest.Spec{Files: files, Size: 20})
		drives = append(drives, d)
	}
	return drives
}

// driveExport exports a backup and requires the files of a drive in one of its folders.
func driveExport(t *testing.T, m *testenv.Machine, b backup.Backup, want map[string]*graphtest.Drive) {
	t.Helper()
	m.OK("export", b.ID, "--backup", b.ID)
	got, files := testenv.Contents{}, testenv.Contents{}
	for path, content := range testenv.ReadDir(t, m.Path(b.ID)) {
		if !strings.HasSuffix(path, "/") {
			got[path] = content
		}
	}
	for prefix, d := range want {
		for path, content := range d.Files() {
			files[prefix+path] = content
		}
	}
	got.Want(t, files)
}

func TestDriveBackupOfATenantAndAnIdleNight(t *testing.T) {
	tenant, m := driveMachine(t)
	drives := driveUsers(tenant, 5, 2)
	tenant.AddUser("nodrive@example.test")
	for _, name := range []string{"a b", "#1", "100%", "%41", "a+b", "it's", `"quoted"`, "résumé", "re\u0301sume\u0301 2", "数据", "🌊", "a&b=c;d"} {
		drives[0].Write(name+"/"+name+".txt", "content of "+name)
	}
	drives[4].Refuse(423)
	first := m.Run("backup", "create", "onedrive", "--user", "*", "--json").Want(0, "user5@example.test", "locked").Backups()
	var statuses []backup.Status
	for _, b := range first {
		statuses = append(statuses, b.Status)
	}
	if got := fmt.Sprint(statuses); got != "[complete complete complete complete skipped skipped]" {
		t.Fatalf("got %s", got)
	}
	driveExport(t, m, first[0], map[string]*graphtest.Drive{"": drives[0]})

	drives[4].Refuse(0)
	m.OK("backup", "create", "onedrive")
	tenant.User("user1@example.test").Rename("renamed@example.test")
	tenant.ResetStats()
	idle := m.OK("backup", "create", "onedrive", "--json").Backups()
	if s := tenant.Stats(); s.Requests != 1+6 || idle[0].Resource != "renamed@example.test" || idle[0].Base == "" {
		t.Errorf("an idle night took %v, and gave %+v", s.ByKind, idle[0])
	}
}

func TestDriveBackupNamesWhatIsWrong(t *testing.T) {
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	site := tenant.AddSite("finance")
	tenant.AddUser("nodrive@example.test")
	create := []string{"backup", "create", "onedrive"}

	m.With("AZURE_CLIENT_SECRET=not-the-secret").Run(create...).Want(1, "AADSTS7000215", "AZURE_CLIENT_SECRET")
	m.With("AZURE_CLIENT_ID=").Run(create...).Want(2, "AZURE_CLIENT_ID")
	m.With("SSL_CERT_FILE=").Run(create...).Want(1, "certificate")
	m.Run(append(create, "--user", "nobody@example.test")...).Want(1, "nobody@example.test", "not found")
	m.Run(append(create, "--user", "nodrive@example.test")...).Want(1, "no OneDrive")
	m.Run("backup", "create", "sharepoint", "--site", site.URL()+"x").Want(1, "not found")
	tenant.Grant()
	m.Run(create...).Want(1, "User.Read.All", "admin consent")
	m.Run("backup", "create", "sharepoint").Want(1, "Sites.Read.All", "admin consent")
	tenant.Grant("User.Read.All")
	m.Run(create...).Want(1, "Files.Read.All", "admin consent")
	if list := m.OK("backup", "list", "--json").Backups(); len(list) > 0 {
		t.Errorf("failed runs left %+v", list)
	}
}

func TestDriveBackupPausesWhenAsked(t *testing.T) {
	tenant, m := driveMachine(t)
	const users = 3
	for _, d := range driveUsers(tenant, users, 12) {
		d.SetFeed(graphtest.Feed{PageSize: 2})
	}
	// Each drive's second and fourth page meet the others' before they are
	// refused, so that nothing is under way when a pause begins.
	var mu sync.Mutex
	pages := map[*graphtest.Drive]int{}
	statuses := map[int]int{2: 429, 4: 503}
	met := map[int]chan struct{}{2: make(chan struct{}), 4: make(chan struct{})}
	arrived, began := map[int]int{}, map[int]time.Time{}
	tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		mu.Lock()
		if r.Kind == graphtest.KindDelta {
			pages[r.Drive]++
		}
		page := pages[r.Drive]
		if r.Kind != graphtest.KindDelta || statuses[page] == 0 {
			mu.Unlock()
			return nil
		}
		arrived[page]++
		if arrived[page] == users {
			began[page] = time.Now()
			close(met[page])
		}
		mu.Unlock()
		<-met[page]
		return &graphtest.Fault{Status: statuses[page], RetryAfter: "1"}
	})
	tenant.StartLog()
	m.OK("backup", "create", "onedrive").Want(0, "3 complete", "waited")

	refused := map[*graphtest.Drive]string{}
	for _, r := range tenant.Log() {
		for _, start := range began {
			if into := r.At.Sub(start); into > 0 && into < time.Second {
				t.Errorf("a %s request arrived %s into a pause", r.Kind, into)
			}
		}
		if token := refused[r.Drive]; token != "" && token != r.Query.Get("token") {
			t.Errorf("a listing did not go on from the page that was refused")
		}
		delete(refused, r.Drive)
		if r.Status >= 400 {
			refused[r.Drive] = r.Query.Get("token")
		}
	}
	if s := tenant.Stats(); s.Refused != 2*users || s.Downloads != 12*users {
		t.Errorf("got %+v", s)
	}
}

func TestDriveBackupEndsWhenTheCredentialDies(t *testing.T) {
	tenant, m := driveMachine(t)
	drives := driveUsers(tenant, 10, 3)
	tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if r.Drive == drives[5] {
			tenant.RefuseSignIn(graphtest.SecretExpired)
			tenant.ExpireTokens()
		}
		return nil
	})
	result := m.Run("backup", "create", "onedrive", "--resources", "1").Want(3, "secret has expired", "5 complete, 5 failed", "user10@example.test: failed, not backed up")
	if leaks := tenant.Leaks(result.String()); leaks != nil || tenant.Stats().ByKind[graphtest.KindToken] != 2 {
		t.Errorf("leaked %q, with %v", leaks, tenant.Stats().ByKind)
	}
	list := m.OK("backup", "list", "--user", "user5@example.test", "--json").Backups()
	driveExport(t, m, list[0], map[string]*graphtest.Drive{"": drives[4]})
}

func TestDriveBackupCoversSubsites(t *testing.T) {
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 1)
	site := tenant.AddSite("office")
	sub := site.AddSubsite("europe")
	libraries := map[string]*graphtest.Drive{
		"Documents/": site.Drive(), "Contracts/": site.AddLibrary("Contracts"),
		"europe/Documents/": sub.Drive(), "europe/paris/Documents/": sub.AddSubsite("paris").Drive(),
	}
	for prefix, d := range libraries {
		d.Write("file.txt", "in "+prefix)
	}
	site.AddSubsite("board").Refuse(403)
	tenant.SetQuirks(graphtest.Quirks{SubsitesInAllSites: true})
	for _, selection := range []string{site.URL(), "*"} {
		list := m.Run("backup", "create", "sharepoint", "--site", selection, "--json").Want(3, "board").Backups()
		if len(list) != 1 || list[0].Status != backup.Partial || len(list[0].Errors) != 1 || list[0].Errors[0].Path != "board" {
			t.Fatalf("%s: got %+v", selection, list)
		}
		m.Run("export", list[0].ID, "--backup", list[0].ID).Want(3, "board")
		exported := testenv.ReadDir(t, m.Path(list[0].ID))
		for prefix := range libraries {
			if got := exported[prefix+"file.txt"]; got != "in "+prefix {
				t.Errorf("%s: %sfile.txt holds %q", selection, prefix, got)
			}
		}
	}
}

func TestDriveBackupLeaksNoSecret(t *testing.T) {
	tenant, m := driveMachine(t)
	d := driveUsers(tenant, 1, 20)[0]
	for _, name := range []string{"shared", "echo", "redirect"} {
		d.Write(name, name)
	}
	d.Share("shared", graphtest.Grant{Role: "read", Link: "anonymous"})
	var downloads atomic.Int64
	tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		address := tenant.StorageURL + r.Path + "?" + r.Query.Encode()
		switch {
		case r.Kind == graphtest.KindPermissions && r.Item == "":
			return &graphtest.Fault{Status: 409, Message: "refused " + r.Header.Get("Authorization")}
		case r.Kind != graphtest.KindDownload:
			return nil
		case r.Item == "echo":
			return &graphtest.Fault{Status: 409, Message: "refused " + address}
		case r.Item == "redirect":
			return &graphtest.Fault{Status: 302, Header: map[string][]string{"Location": {strings.Replace(address, "https", "%", 1)}}}
		}
		return map[int64]*graphtest.Fault{1: {Reset: true}, 2: {ShortBody: true}, 3: {Status: 401}, 4: {Status: 500}}[downloads.Add(1)]
	})
	output := m.Run("backup", "create", "onedrive", "--verbose").Want(3, "Graph request", "retrying", "echo", "redirect").String()
	m.Write("app.pem", string(tenant.AppCertificate(time.Now().AddDate(1, 0, 0))))
	output += m.With("AZURE_CLIENT_CERTIFICATE_PATH=app.pem").Run("backup", "create", "onedrive", "--verbose", "--json", "--log-format", "json").Want(3).String()
	output += m.Run("backup", "details", "--json").Want(0, "anonymous").String()
	testenv.Check(t, os.Remove(m.Path("app.pem")))
	testenv.Check(t, filepath.WalkDir(m.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			output += string(data)
		}
		return err
	}))
	if leaks := tenant.Leaks(output); leaks != nil {
		t.Errorf("leaked %q", leaks)
	}
}

func TestPathsAreLeftOutOfDrivesBySettingsOrFlag(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	d, library := tenant.AddUser("user1@example.test").Drive(), tenant.AddSite("sales").Drive()
	for _, path := range []string{"a.txt", "b.tmp", "Archive/c.txt"} {
		d.Write(path, path)
		library.Write(path, path)
	}
	configure(m, "[onedrive]\nexclude_paths = ['*.tmp']\n[sharepoint]\nexclude_paths = ['*.tmp', 'Documents/Archive/']")
	m.OK("run")
	if r := drillResult(m, 0, "100"); r.Compared != 3 {
		t.Errorf("the drill gives %+v, want the three files that are not excluded", r)
	}
	b := createLocal(m, "onedrive", "--exclude-path", "/archive/", "--exclude-path", "a.*")
	m.OK("export", "onedrive", "out", "--backup", b.ID)
	testenv.ReadDir(t, m.Path("out")).Want(t, testenv.Contents{"b.tmp": "b.tmp"})

	m.Run("backup", "create", "onedrive", "--exclude-path", "*").Want(0, "leave out every file")
	m.Run("backup", "create", "onedrive", "--exclude-path", "[a").Want(2, "not closed")
	configure(m, "[sharepoint]\nexclude_paths = ['']")
	m.Run("run").Want(2, "exclude_paths under [sharepoint]")
}
