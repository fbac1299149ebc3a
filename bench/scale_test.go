//go:build linux

package bench

import (
	"fmt"
	"path"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// sizedDrive is a drive that has had its first backup and some nights of change.
type sizedDrive struct {
	*setup
	drive              *graphtest.Drive
	spec               graphtest.Spec
	files, nights      int
	first, incremental cost
}

// newSizedDrive puts a tenth of the files in the folder "archive".
func newSizedDrive(b *testing.B, server *testenv.S3, files int) *sizedDrive {
	d := &sizedDrive{setup: newSetup(b, server), files: files, spec: smallFiles("", files-files/10)}
	d.drive = d.generate(d.spec, smallFiles("archive", files/10))
	d.first = d.backUp(backUpDrive...)
	d.wantDownloads(files)
	d.incremental = median(repeats, func(int) cost {
		d.change()
		defer d.wantDownloads(10)
		return d.backUp(backUpDrive...)
	})
	return d
}

// change edits ten files that lie as far apart as they can, and moves a folder.
func (d *sizedDrive) change() {
	d.nights++
	editTen(d.drive, d.spec, d.nights)
	folder := path.Dir(d.spec.Path(d.nights * perFolder))
	d.drive.Move(folder, fmt.Sprint("archive/moved ", d.nights))
}

func editTen(drive *graphtest.Drive, spec graphtest.Spec, night int) {
	for i := range 10 {
		drive.WriteContent(spec.Path(spec.Files-1-i*(spec.Files/10)-night), graphtest.Generated(uint64(1e9+10*night+i), smallFile))
	}
}

// BenchmarkScale has the rows that compare a large drive with a small one.
func BenchmarkScale(b *testing.B) {
	server := testenv.StartS3(b)
	sizes := []int{10_000, sized(100_000, 20_000), sized(1_000_000, 50_000)}
	drives := map[int]*sizedDrive{}
	// A drive outlives the row that first needs it.
	drive := func(i int) *sizedDrive {
		if drives[i] == nil {
			drives[i] = newSizedDrive(b, server, sizes[i])
		}
		return drives[i]
	}
	large := comma(sizes[2])

	b.Run("incremental", func(b *testing.B) {
		small, big := drive(0).incremental, drive(2).incremental
		for i, files := range sizes {
			results.curve = append(results.curve, point{files, drive(i).incremental})
		}
		results.add(b, "10 edits and a folder move in "+large+" files",
			fmt.Sprintf("%v, adds %s. In 10,000 files: %v, adds %s", big, size(big.Added), small, size(small.Added)),
			atMost("time ratio", big.over(small), 2), atMost("bytes ratio", float64(big.Added)/float64(small.Added), 3),
			under("memory", big.Memory, 200*mib), under("added", big.Added, 256*kib))
	})

	b.Run("cold", func(b *testing.B) {
		d := drive(2)
		d.change()
		m, reads := testenv.ColdMachine(b, d.bucket, d.tenant.Env()...)
		c := tidemark(b, m, backUpDrive...)
		results.add(b, "The same with an empty cache", fmt.Sprintf("%v, reads %s", c, size(reads.Bytes.Load())),
			upTo("objects read", int(reads.Objects.Load()), 99), atMost("MiB read", float64(reads.Bytes.Load())/mib, 96))
	})

	b.Run("move", func(b *testing.B) {
		d := drive(2)
		places, downloads := []string{"archive", "d001/archive"}, 0
		c := median(repeats+1, func(i int) cost {
			d.drive.Move(places[i%2], places[1-i%2])
			defer func() { downloads += d.tenant.Stats().Downloads }()
			return d.backUp(backUpDrive...)
		})
		results.add(b, "Moving a folder of "+comma(d.files/10)+" files", fmt.Sprintf("%v, adds %s", c, size(c.Added)),
			upTo("downloads", downloads, 0), atMost("time against the first row", c.over(d.incremental), 1),
			atMost("bytes against it", float64(c.Added)/float64(d.incremental.Added), 1))
	})

	hugeRow := func(b *testing.B, work string, c cost) {
		results.add(b, work, c.String(), under("added", c.Added, mib), under("memory", c.Memory, 300*mib),
			atMost("time against the first row", c.over(drive(2).incremental), 3))
	}
	b.Run("folder", func(b *testing.B) {
		s := newSetup(b, server)
		spec := graphtest.Spec{Dir: "flat", Files: sized(100_000, 10_000), Size: smallFile}
		flat := s.generate(spec)
		s.run(backUpDrive...)
		hugeRow(b, "10 edits in one folder of "+comma(spec.Files)+" files", median(repeats, func(night int) cost {
			editTen(flat, spec, night)
			defer s.wantDownloads(10)
			return s.backUp(backUpDrive...)
		}))
	})

	b.Run("inbox", func(b *testing.B) {
		s := newSetup(b, server)
		inbox := s.tenant.AddUser(user).Mailbox().Inbox()
		messages, attachments := sized(200_000, 10_000), sized(20, 1)
		inbox.Generate(messages - attachments)
		for i := range attachments {
			inbox.Add(graphtest.Mail{Subject: fmt.Sprint("large ", i), Attachments: []graphtest.Attachment{{Name: fmt.Sprint(i, ".bin"), Generated: 100 * mib}}})
		}
		backUp := []string{"backup", "create", "exchange", "--user", user}
		s.smallMachineRow(fmt.Sprintf("A mailbox of %s messages, %d with 100 MiB attached", comma(messages), attachments), backUp)
		hugeRow(b, "10 new messages in an Inbox of "+comma(messages), median(repeats, func(int) cost {
			inbox.Generate(10)
			return s.backUp(backUp...)
		}))
	})

	b.Run("first", func(b *testing.B) {
		medium, big := drive(1), drive(2)
		// A run this short is at the mercy of the machine's pace.
		usual := medianOf([]cost{medium.first, newSizedDrive(b, server, medium.files).first, newSizedDrive(b, server, medium.files).first})
		results.add(b, "First backup of "+large+" files",
			fmt.Sprintf("%v, adds %s. %s files: %v. Memory grows by %d bytes a file", big.first, size(big.first.Added),
				comma(medium.files), usual, (big.first.Memory-usual.Memory)/int64(big.files-medium.files)),
			under("memory", big.first.Memory, gib), atMost("time ratio", big.first.over(usual), 12))
	})

	b.Run("read", func(b *testing.B) {
		var details, export [2]cost
		for i, d := range []*sizedDrive{drive(0), drive(2)} {
			file := d.spec.Path(d.spec.Files - 1)
			details[i] = median(repeats, func(int) cost { return d.run("backup", "details", "--user", user, "--folder", path.Dir(file)) })
			export[i] = median(repeats, func(n int) cost { return d.run("export", fmt.Sprint("out", n), "--user", user, "--file", file) })
		}
		results.add(b, "`backup details --folder`, and the export of one file, from "+large,
			fmt.Sprintf("%v, and %v. From 10,000: %v, and %v", details[1], export[1], details[0], export[0]),
			atMost("details ratio", details[1].over(details[0]), 2), atMost("export ratio", export[1].over(export[0]), 2))
	})

	b.Run("diff", func(b *testing.B) {
		var diff [2]cost
		for i, d := range []*sizedDrive{drive(0), drive(2)} {
			list := d.OK("backup", "list", "--json").Backups()
			diff[i] = median(repeats, func(n int) cost { return d.run("diff", list[n].ID, list[n+1].ID) })
		}
		results.add(b, "`diff` of neighbouring backups of "+large+" files", fmt.Sprintf("%v. Of 10,000: %v", diff[1], diff[0]),
			atMost("time ratio", diff[1].over(diff[0]), 2))
	})
}

// smallMachineRow makes a first backup, an idle one and an export.
func (s *setup) smallMachineRow(work string, backUp []string) {
	first, idle := s.run(backUp...), s.run(backUp...)
	export := s.run("export", "out", "--user", user)
	results.add(s.b, work, fmt.Sprintf("First backup %v. Again %v. Export %v", first, idle, export),
		under("memory", max(first.Memory, idle.Memory, export.Memory), gib))
}

func BenchmarkSmallMachine(b *testing.B) {
	s := newSetup(b, testenv.StartS3(b))
	files, large := sized(500_000, 10_000), sized[int64](8*gib, 256*mib)
	s.generate(smallFiles("", files)).WriteContent("large.bin", graphtest.Generated(1e9, large))
	s.smallMachineRow(fmt.Sprintf("A drive of %s small files and one of %s", comma(files), size(large)), backUpDrive)
}

// BenchmarkResources backs up as many large drives at once as the default settings do.
func BenchmarkResources(b *testing.B) {
	s, users, files := newSetup(b, testenv.StartS3(b)), sized(40, 8), sized(100_000, 5000)
	for i := range users {
		s.tenant.AddUser(fmt.Sprintf("user%d@example.test", i+1)).Drive().Generate(smallFiles("", files))
	}
	c := s.backUp("backup", "create", "onedrive", "--user", "*")
	s.wantDownloads(users * files)
	results.add(b, fmt.Sprintf("First backup of %d drives of %s files", users, comma(files)), fmt.Sprintf("%v, adds %s", c, size(c.Added)),
		under("memory", c.Memory, gib))
}

func BenchmarkFind(b *testing.B) {
	server := testenv.StartS3(b)
	spec, nights := smallFiles("", sized(100_000, 10_000)), sized(100, 20)
	after := func(nights int) *setup {
		s := newSetup(b, server)
		drive := s.generate(spec)
		s.OK(backUpDrive...)
		for night := 1; night < nights; night++ {
			editTen(drive, spec, night)
			s.OK(backUpDrive...)
		}
		return s
	}
	// They take turns, so that a change in the machine's pace hits them alike.
	setups := []*setup{after(1), after(nights)}
	var costs [2][]cost
	for range repeats {
		for i, s := range setups {
			costs[i] = append(costs[i], s.run("find", "file-00012*"))
		}
	}
	one, all := medianOf(costs[0]), medianOf(costs[1])
	results.add(b, fmt.Sprintf("`find` across %d backups of %s files, 10 edits apart", nights, comma(spec.Files)),
		fmt.Sprintf("%v. Across one: %v", all, one), atMost("time ratio", all.over(one), 2))
}

// BenchmarkTenant has the rows about many users and many backups.
func BenchmarkTenant(b *testing.B) {
	server := testenv.StartS3(b)
	everyone := []string{"backup", "create", "onedrive", "--user", "*"}
	tenantOf := func(users int) *setup {
		s := newSetup(b, server)
		s.generate(smallFiles("", perFolder))
		for i := 2; i <= users; i++ {
			s.tenant.AddUser(fmt.Sprintf("user%d@example.test", i)).Drive().Generate(smallFiles("", 5))
		}
		s.run(everyone...)
		return s
	}
	users := sized(1000, 200)
	big := tenantOf(users)
	nights := 1

	b.Run("idle", func(b *testing.B) {
		c := big.backUp(everyone...)
		nights++
		big.wantDownloads(0)
		results.add(b, "A night with no changes, for "+comma(users)+" users", c.String(),
			atMost("Graph requests per user", float64(big.tenant.Stats().GraphRequests)/float64(users), 2),
			under("added per user", c.Added/int64(users), 4*kib))
	})

	b.Run("backups", func(b *testing.B) {
		for ; nights < sized(45, 10); nights++ {
			big.OK(everyone...)
		}
		var list, incremental [2]cost
		for i, s := range []*setup{tenantOf(100), big} {
			list[i] = median(repeats, func(int) cost { return s.run("backup", "list", "--user", user) })
			incremental[i] = median(repeats, func(n int) cost {
				s.tenant.User(user).Drive().Write("edited.txt", fmt.Sprint(n))
				return s.run(backUpDrive...)
			})
		}
		results.add(b, "`backup list --user`, and one incremental, among "+comma(users*nights)+" backups",
			fmt.Sprintf("%v, and %v. Among 100: %v, and %v", list[1], incremental[1], list[0], incremental[0]),
			atMost("list ratio", list[1].over(list[0]), 3), atMost("incremental ratio", incremental[1].over(incremental[0]), 3))
	})
}
