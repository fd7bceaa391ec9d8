package storage

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

func quietly(int64, int64) error { return nil }

// oldestFirst is the least policy that evicts. Package expiry tests the real one.
type oldestFirst struct{}

func (oldestFirst) Rank(Entry) int { return 0 }
func (oldestFirst) ByRank() bool   { return true }
func (oldestFirst) Choose(need int64, candidates iter.Seq[Candidate]) (victims []Sending) {
	for c := range candidates {
		if victims, need = append(victims, c.Sending), need-c.Size; need <= 0 {
			return victims
		}
	}
	return nil
}

func TestDiskFloor(t *testing.T) {
	f := newFixture(t)
	f.policy, f.minFree = oldestFirst{}, 1e6
	// The disk holds three files above its floor.
	f.freeDisk = func() (int64, error) { return 1e6 + int64(3-len(f.files()))*int64(len(clip)), nil }
	send := func(owner string, expires time.Time) error {
		s := share(owner, "b")
		s.Expires = expires
		_, err := f.Commit(Batch{Files: []File{f.file(owner, clip)}, Shares: []Share{s}})
		return err
	}
	past, future := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	f.check(errors.Join(send("live", future), send("old", past), send("newer", past), send("fourth", future)))
	if e := f.entries(); len(e) != 3 || e[1].Owner != "newer" {
		t.Fatalf("left: %+v", e)
	}
	// A file that its quota refuses took room for a moment, and nothing goes for that.
	tight := share("tight", "b")
	tight.Quota = 1
	arriving := f.file("tight", clip)
	f.check(errors.Join(f.admitUploads(), f.KeepDiskFloor()))
	if g, err := f.Commit(Batch{Files: []File{arriving}, Shares: []Share{tight}}); err != nil || g[0].Full == nil || len(f.entries()) != 3 {
		t.Fatalf("got %+v, %v, leaving %d sendings", g, err, len(f.entries()))
	}
	f.minFree += 2 * int64(len(clip))
	if err := send("fifth", future); !errors.Is(err, ErrDiskFull) || len(f.entries()) != 3 || len(f.files()) != 3 {
		t.Errorf("got %v, with %d files", err, len(f.files()))
	}
	f.check(send("live", future)) // a file that the owner has takes no more room
}

func TestCheckFindsAndRepairs(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
		token := f.commit("m", clip, share("a", "b"))[0].Tokens[0][0]
		path := f.files()[0]
		good := f.blob(path)
		faults := func(repair bool) (texts string) {
			found, err := f.Check(repair, quietly)
			f.check(err)
			for _, fault := range found {
				if texts += fault.Text + "\n"; fault.Repaired != repair && !strings.Contains(fault.Text, "is marked as lost until") {
					t.Errorf("%+v", fault)
				}
			}
			return texts
		}
		for _, c := range []struct {
			want  string
			spoil func()
		}{
			{"nothing refers to", func() { f.overwrite("media/st/stray.age", []byte("x")) }},
			{"is off by", func() { f.update(func(t *txn) { t.charge("sent:a", 7) }) }},
			{"is missing from the index holdings", func() { f.update(func(t *txn) { holdings.Remove(t, holdings.First(t)...) }) }},
			{"stray entry", func() { f.update(func(t *txn) { expendable.Add(t, "sent:a", "0", "00000001") }) }},
			{"its hash has changed", func() { f.overwrite(path, good[:len(good)-1]) }},
			{"reads again", func() {
				if link, _ := f.Resolve(token); link.Ended != Lost {
					t.Errorf("a link to lost media says %q", link.Ended)
				}
				f.overwrite(path, good)
			}},
		} {
			c.spoil()
			if found, repaired, after := faults(false), faults(true), faults(false); !strings.Contains(found, c.want) || repaired != found || (after != "") != (c.want == "its hash has changed") {
				t.Errorf("want %q; found %q, repaired %q, then %q", c.want, found, repaired, after)
			}
		}
		if !bytes.Equal(f.read(token), clip) {
			t.Error("the repairs lost the media")
		}
	})
}

func TestBackupKeepsWhatIsDeletedMeanwhile(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
		grants := []Grant{f.commit("", clip, share("a", "b"))[0], f.commit("", clip, share("z", "b"))[0]}
		var backup bytes.Buffer
		f.check(f.Backup(&backup, true, func(int64, int64) error {
			f.Delete(grants[0].Sendings[0])
			f.Delete(grants[1].Sendings[0])
			return nil
		}))
		if len(f.files()) > 0 {
			t.Errorf("after the backup, %v is left", f.files())
		}

		restored := &fixture{t: t, opts: f.backEnd.options(t)}
		dir := restored.opts.Dir
		for name, bad := range map[string][]byte{"cut": backup.Bytes()[:backup.Len()/2], "not a backup": clip, "empty": nil,
			"changed": bytes.Replace(backup.Bytes(), []byte("age-encryption"), []byte("age-encrypti0n"), 1)} {
			err := Restore(bytes.NewReader(bad), restored.opts, quietly)
			if left, _ := os.ReadDir(dir); err == nil || len(left) > 0 {
				t.Errorf("%s: got %v, leaving %v", name, err, left)
			}
		}
		f.check(Restore(bytes.NewReader(backup.Bytes()), restored.opts, quietly))
		if err := Restore(&backup, restored.opts, quietly); err == nil {
			t.Error("a restore replaced a store")
		}
		restored.open()
		defer restored.Close()
		for _, g := range grants {
			if !bytes.Equal(restored.read(g.Tokens[0][0]), clip) {
				t.Error("a restored link does not give the file")
			}
		}
	})
}

func TestTransfersGoOnAndRunOut(t *testing.T) {
	conform(t, func(t *testing.T, f *fixture) {
		desk := Desk{"guests", int64(len(clip)) + 10}
		token, err := f.BeginTransfer(desk, "link", int64(len(clip)))
		f.check(err)
		find := func() *Transfer {
			x, err := f.Transfer(desk, "link", token)
			f.check(err)
			return x
		}
		first, rival := find(), find()
		if added, err := first.Append(iotest.TimeoutReader(bytes.NewReader(clip))); !added || err != nil || first.Offset == 0 || first.Offset == first.Size {
			t.Fatalf("a request that broke off: %v, %v, at %d", added, err, first.Offset)
		}
		if added, err := rival.Append(strings.NewReader("other")); added || rival.Offset == 5 {
			t.Errorf("two pieces got the same place: %v", err)
		}
		f.Close()
		f.open()
		_, err = find().Append(bytes.NewReader(clip[first.Offset:]))
		f.check(err)
		var got string
		f.check(find().Use(func(u *Upload) bool {
			if got = u.SHA256(); !errors.Is(find().Use(nil), ErrLeased) {
				t.Error("it was used twice at once")
			}
			return false
		}))
		if _, err := f.Transfer(desk, "other link", token); got != fmt.Sprintf("%x", sha256.Sum256(clip)) || !errors.Is(err, ErrUnknownTransfer) {
			t.Errorf("its hash is %s, and another scope gets %v", got, err)
		}

		token, err = f.BeginTransfer(desk, "link", 11)
		f.check(err)
		if _, err := find().Append(bytes.NewReader(clip)); !errors.Is(err, ErrDeskFull) {
			t.Error("past the budget:", err)
		}
		if faults, err := f.Check(false, quietly); err != nil || faults != nil || len(f.list(pieceFolder)) != 2 {
			t.Error(faults, err, f.list(pieceFolder))
		}
		f.skip(transferLifetime + time.Second)
		if f.check(f.tidy(false)); len(f.list(pieceFolder)) > 0 {
			t.Error("an abandoned transfer stays")
		}
	})
}
