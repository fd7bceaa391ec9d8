package storage

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"testing"
	"time"
)

// waitingJobs counts the media that this node could begin to convert.
func (f *fixture) waitingJobs() int {
	f.t.Helper()
	all, err := f.Unconverted(nil, 10)
	f.check(err)
	return len(all)
}

func (f *fixture) openJob(media string) *Workpiece {
	f.t.Helper()
	w, err := f.OpenWorkpiece(media)
	f.check(err)
	return w
}

// restoredPart restores a backup, and returns the content of one part of a link's media.
func restoredPart(t *testing.T, backup io.Reader, link *Link, index int) string {
	dir := t.TempDir()
	f := &fixture{t: t, opts: Options{Dir: dir, KeyFile: filepath.Join(dir, "key")}}
	f.check(Restore(backup, f.opts, nil))
	f.open()
	defer f.Close()

	parts, err := f.Parts(link.Media.ID)
	f.check(err)
	r, err := f.OpenPart(link, parts[index].ID)
	f.check(err)
	defer r.Close()
	content, err := io.ReadAll(r)
	f.check(err)
	return string(content)
}

func TestPartsLiveAndGoWithTheirMedia(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		link := f.link(f.send("m", clip, share("a", "b")))
		f.check(f.Release("m"))
		job := f.openJob(link.Media.ID)
		f.check(f.addPart(job, "first segment"))
		f.check(f.addPart(job, "second segment"))
		before := f.waitingJobs()
		f.check(job.Advance(time.Second, true))
		if before != 1 || f.waitingJobs() != 0 {
			t.Errorf("%d and then %d jobs", before, f.waitingJobs())
		}

		var backup bytes.Buffer
		f.check(f.Backup(&backup, true, nil))
		if bytes.Contains(backup.Bytes(), []byte("second segment")) {
			t.Error("a part is not encrypted")
		}
		if content := restoredPart(t, &backup, link, 1); content != "second segment" {
			t.Errorf("restored: %q", content)
		}

		f.overwrite(f.list(partFolder)[0], []byte("cut"))
		faults, err := f.Check(true, nil)
		f.check(err)
		if len(faults) != 1 || !faults[0].Repaired || f.waitingJobs() != 1 || len(f.list(partFolder)) != 0 {
			t.Errorf("a damaged part: %v, %d jobs, %v", faults, f.waitingJobs(), f.list(partFolder))
		}
		if f.addPart(job, "third") == nil {
			t.Error("a job went on after its parts were dropped")
		}
		f.check(job.Close())

		again := f.openJob(link.Media.ID)
		defer again.Close()
		f.check(f.addPart(again, "anew"))
		f.check(f.Delete(link.Sending.ID))
		if err := f.addPart(again, "late"); !errors.Is(err, ErrUnknownMedia) {
			t.Error("after deleting:", err)
		}
		if len(f.list(partFolder))+len(f.files())+f.waitingJobs() != 0 {
			t.Errorf("left: %v, %v, %d jobs", f.list(partFolder), f.files(), f.waitingJobs())
		}
		if faults := f.faults(); len(faults) > 0 {
			t.Error(faults)
		}
	})
}
