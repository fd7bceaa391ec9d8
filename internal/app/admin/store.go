package admin

import (
	"bufio"
	"time"

	"cmmail/expiry"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/app/stores"
	"cmmail/internal/store/disk"
	"cmmail/storage"
)

// A Step is a piece of long work: progress, data or a finding.
type Step struct {
	Done  int64              `json:"done,omitempty"`
	Total int64              `json:"total,omitempty"`
	Data  []byte             `json:"data,omitempty"`
	Fault *storage.Fault     `json:"fault,omitempty"`
	Moved *storage.Migration `json:"moved,omitempty"`
}

type writerFunc func([]byte) error

func (f writerFunc) Write(p []byte) (int, error) {
	if err := f(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func progressTo(yield func(Step) error) storage.Progress {
	return func(done, total int64) error { return yield(Step{Done: done, Total: total}) }
}

// Check checks the store, and repairs it if asked to.
var Check = define("check", func(sys *System, repair bool, yield func(Step) error) error {
	faults, err := sys.Store.Check(repair, progressTo(yield))
	for _, fault := range faults {
		if err := yield(Step{Fault: &fault}); err != nil {
			return err
		}
	}
	return err
})

// Backup yields a backup, with the server key if asked to.
var Backup = define("backup", func(sys *System, withKey bool, yield func(Step) error) error {
	w := bufio.NewWriterSize(writerFunc(func(p []byte) error { return yield(Step{Data: p}) }), 256<<10)
	if err := sys.Store.Backup(w, withKey, progressTo(yield)); err != nil {
		return err
	}
	return w.Flush()
})

// Migrate moves the store to where the configuration at a path has it.
var Migrate = define("migrate", func(sys *System, path string, yield func(Step) error) error {
	cfg, err := config.Load(path)
	if err != nil {
		return err
	}
	to, err := stores.Options(cfg)
	if err != nil {
		return err
	}
	moved, err := sys.Store.Migrate(to, progressTo(yield))
	if err != nil {
		return err
	}
	return yield(Step{Moved: &moved})
}).migrating()

// Ready fails if the store's catalog or blobs cannot be reached.
var Ready = define("ready", func(sys *System, _ struct{}, _ func(struct{}) error) error { return sys.Store.Ready() })

// Nodes yields the nodes of a shared store.
var Nodes = define("node list", func(sys *System, _ struct{}, yield func(storage.Node) error) error {
	all, err := sys.Store.Nodes()
	for _, n := range all {
		if err == nil {
			err = yield(n)
		}
	}
	return err
})

// ForgetNode gives up on a node, and yields its id.
var ForgetNode = define("node forget", func(sys *System, id string, yield func(string) error) error {
	if err := sys.Store.ForgetNode(id); err != nil {
		return err
	}
	return yield(id)
})

// An Eviction is an expendable sending.
type Eviction struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Owner  string `json:"owner"`
	Size   int64  `json:"size"`
	Played string `json:"played"` // all, partly or never
}

// GC evicts all that is expendable, in order, or with a dry run only lists it.
var GC = define("gc", func(sys *System, dryRun bool, yield func(Eviction) error) error {
	played := map[int]string{expiry.Finished: "all", expiry.Begun: "partly", expiry.Unplayed: "never"}
	each := func(s storage.Sending) error { return yield(Eviction{s.ID, s.Name, s.Owner, s.Size, played[s.Rank]}) }
	if !dryRun {
		return sys.Store.EvictAll(each)
	}
	all, err := sys.Store.Expendable(0)
	for _, s := range all {
		if err == nil {
			err = each(s)
		}
	}
	return err
})

// An AccountUsage is one account against its quota.
type AccountUsage struct {
	storage.Account
	Used  int64 `json:"used"`
	Quota int64 `json:"quota"`
}

// Usage yields every account that has media.
var Usage = define("usage", func(sys *System, _ struct{}, yield func(AccountUsage) error) error {
	all, err := sys.Store.Usage()
	for _, u := range all {
		if err == nil {
			err = yield(AccountUsage{u.Account, u.Bytes, policy.Quota(sys.Config, u.Account)})
		}
	}
	return err
})

// Totals are figures of the whole store.
type Totals struct {
	Media       int            `json:"media"`
	StoredBytes int64          `json:"stored_bytes"`
	LinkedBytes int64          `json:"linked_bytes"` // what a copy for each link would take
	FreeBytes   int64          `json:"free_bytes"`
	Sendings    map[string]int `json:"sendings"` // by state
	Links       int            `json:"links"`
	Opened      int            `json:"links_opened"`
	Played      int            `json:"links_played"`
	Downloaded  int            `json:"links_downloaded"`
}

// Stats yields the totals.
var Stats = define("stats", func(sys *System, _ struct{}, yield func(Totals) error) (err error) {
	t := Totals{Sendings: map[string]int{policy.Live: 0, policy.Held: 0, policy.Expendable: 0}}
	if t.FreeBytes, err = disk.Free(sys.Config.DataDir); err != nil {
		return err
	}
	counted := map[string]bool{}
	for e, err := range sys.Store.List() {
		if err != nil {
			return err
		}
		if !counted[e.MediaID] {
			t.Media, t.StoredBytes, counted[e.MediaID] = t.Media+1, t.StoredBytes+e.Size, true
		}
		t.Sendings[policy.State(e.Sending, time.Now())]++
		for _, link := range e.Links {
			t.Links++
			t.LinkedBytes += e.Size
			t.Opened += min(1, link.Access.Opened)
			t.Played += min(1, len(link.Access.Played)+len(link.Access.Served))
			t.Downloaded += min(1, link.Access.Downloads)
		}
	}
	return yield(t)
})
