package admin

import (
	"cmmail/expiry"
	"cmmail/internal/app/config"
	"cmmail/internal/app/stores"
	"cmmail/mta"
	"cmmail/storage"
)

// The commands that maintain the store.
var (
	// Check checks the store, and repairs it if its argument is true.
	Check = define("check", checkStore)
	// Migrate moves the store to the catalog and blobs of the configuration at a path.
	Migrate = define("migrate", migrateStore).allowingMovedStore()
	// GC evicts all that is expendable, in order. If its argument is true, it only lists it.
	GC = define("gc", evictExpendable)
	// Ready fails if the store's catalog or blobs cannot be reached.
	Ready = define("ready", checkReady)
	// Nodes yields the nodes of a shared store.
	Nodes = define("node list", listNodes)
	// ForgetNode gives up on the node with an ID, and yields that ID.
	ForgetNode = define("node forget", forgetNode)
)

// checkStore yields the faults that it has found even if the check then fails.
func checkStore(sys *System, repair bool, yield func(Step) error) error {
	faults, checkErr := mta.CheckData(sys.MTA, sys.Config, sys.Store, repair, progressSteps(yield))
	for _, fault := range faults {
		if err := yield(Step{Fault: &fault}); err != nil {
			return err
		}
	}
	return checkErr
}

func migrateStore(sys *System, configPath string, yield func(Step) error) error {
	cfg, err := config.Load(configPath)
	if err != nil {
		return err
	}
	destination, err := stores.Options(cfg)
	if err != nil {
		return err
	}
	moved, err := sys.Store.Migrate(destination, progressSteps(yield))
	if err != nil {
		return err
	}
	return yield(Step{Moved: &moved})
}

// An Eviction is an expendable sending: one that has expired, and is kept only while there is room.
type Eviction struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Owner  string `json:"owner"`
	Size   int64  `json:"size"`
	Played string `json:"played"` // all, partly, never or "not recorded"
	// Download says that the file is neither audio nor video. Played then says whether all, some or
	// none of its recipients have downloaded it.
	Download bool `json:"download,omitempty"`
}

var playedByRank = map[int]string{expiry.Finished: "all", expiry.Begun: "partly", expiry.Unplayed: "never"}

func describeUse(s storage.Sending) string {
	if s.NoStatistics {
		return "not recorded"
	}
	return playedByRank[s.Rank]
}

func evictExpendable(sys *System, dryRun bool, yield func(Eviction) error) error {
	report := func(s storage.Sending) error {
		return yield(Eviction{
			ID:       s.ID,
			Name:     s.Name,
			Owner:    s.Owner,
			Size:     s.Size,
			Played:   describeUse(s),
			Download: s.Download,
		})
	}
	if !dryRun {
		return sys.Store.EvictAll(report)
	}

	sendings, err := sys.Store.Expendable(0)
	if err != nil {
		return err
	}
	for _, sending := range sendings {
		if err := report(sending); err != nil {
			return err
		}
	}
	return nil
}

func checkReady(sys *System, _ struct{}, _ func(struct{}) error) error {
	return sys.Store.Ready()
}

func listNodes(sys *System, _ struct{}, yield func(storage.Node) error) error {
	nodes, err := sys.Store.Nodes()
	if err != nil {
		return err
	}
	for _, node := range nodes {
		if err := yield(node); err != nil {
			return err
		}
	}
	return nil
}

func forgetNode(sys *System, id string, yield func(string) error) error {
	if err := sys.Store.ForgetNode(id); err != nil {
		return err
	}
	return yield(id)
}
