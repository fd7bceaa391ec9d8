package datadir

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func folderWith(t *testing.T, files []string) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestWhatAFolderHolds(t *testing.T) {
	var logs []string
	for i := range 200 {
		logs = append(logs, fmt.Sprintf("queue/%d.log", i))
	}

	cases := []struct {
		name       string
		files      []string
		mail, data bool
	}{
		{name: "nothing"},
		{name: "a key and a marker", files: []string{"server.key", "store-x.age"}},
		{name: "unfinished files", files: []string{"queue/a.new", "tmp/b.upload"}},
		{name: "only logs", files: logs},
		{name: "one entry among many logs", files: append(logs, "queue/a.age"), mail: true, data: true},
		{name: "media", files: []string{"media/ab/abc.age"}, data: true},
		{name: "a folder of blobs with its marker", files: []string{"blobs/store-x.age"}, data: true},
	}
	for _, c := range cases {
		dir := folderWith(t, c.files)
		if got := HasMail(dir); got != c.mail {
			t.Errorf("%s: HasMail is %t", c.name, got)
		}
		if got := HasData(dir); got != c.data {
			t.Errorf("%s: HasData is %t", c.name, got)
		}
	}
}

func TestAQueueBehindASymlinkCounts(t *testing.T) {
	dir := t.TempDir()
	elsewhere := folderWith(t, []string{"a.age"})
	if err := os.Symlink(elsewhere, filepath.Join(dir, "queue")); err != nil {
		t.Fatal(err)
	}
	if !HasMail(dir) || !HasData(dir) {
		t.Error("the queue was not found")
	}
}
