package engine_test

import (
	"fmt"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
)

func TestScatteredEditsAmongManyFoldersAddLittle(t *testing.T) {
	t.Parallel()
	s, m := sourcetest.New(t).Series(t), newModel(1)
	var files []*modelEntry
	for i := range 2000 {
		folder := m.add("", fmt.Sprintf("d%04d", i), "", true)
		files = append(files, m.add(folder.id, "notes.txt", fmt.Sprint(i), false))
	}
	s.Backup(m)
	for i := range 10 {
		m.edit(files[100+200*i], fmt.Sprint("edit ", i))
	}
	m.Move("d0001", "d1000/moved")
	b := s.Backup(m)
	if b.Stats.AddedBytes > 48<<10 {
		t.Errorf("%d bytes were added", b.Stats.AddedBytes)
	}
	s.Contents(b).Want(t, m.Want())
}
