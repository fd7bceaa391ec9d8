package storage

import (
	"bytes"
	"strings"
	"testing"
)

// checkText runs a check, and returns the texts of its faults.
func (f *fixture) checkText(repair bool) string {
	f.t.Helper()
	faults, err := f.Check(repair, nil)
	f.check(err)

	var text strings.Builder
	for _, fault := range faults {
		text.WriteString(fault.Text + "\n")
		repairedEarlier := strings.Contains(fault.Text, "is marked as lost until")
		if fault.Repaired != repair && !repairedEarlier {
			f.t.Errorf("%+v", fault)
		}
	}
	return text.String()
}

func TestCheckFindsAndRepairs(t *testing.T) {
	onEveryBackEnd(t, func(t *testing.T, f *fixture) {
		token := f.send("m", clip, share("a", "b"))
		name := f.files()[0]
		good := f.blob(name)

		// expect checks that a fault is found, and that a repair finds the same.
		expect := func(want string, remainsListed bool) {
			t.Helper()
			found := f.checkText(false)
			repaired := f.checkText(true)
			after := f.checkText(false)
			if !strings.Contains(found, want) || repaired != found || (after != "") != remainsListed {
				t.Errorf("want %q; found %q, repaired %q, then %q", want, found, repaired, after)
			}
		}

		f.overwrite("media/st/stray.age", []byte("x"))
		expect("nothing refers to", false)

		f.check(f.update(func(t *txn) { t.charge("sent:a", 7) }))
		expect("is off by", false)

		f.check(f.update(func(t *txn) { holdings.Remove(t, holdings.First(t)...) }))
		expect("is missing from the index holdings", false)

		f.check(f.update(func(t *txn) { expendable.Add(t, "sent:a", "0", "00000001") }))
		expect("stray entry", false)

		f.overwrite(name, good[:len(good)-1])
		expect("its hash has changed", true)
		if link := f.link(token); link.Ended != Lost {
			t.Errorf("a link to lost media says %q", link.Ended)
		}

		f.overwrite(name, good)
		expect("reads again", false)
		if !bytes.Equal(f.read(token), clip) {
			t.Error("the repairs lost the media")
		}
	})
}
