package rendition

import (
	"fmt"

	"golang.org/x/sync/singleflight"

	"cmmail/internal/media/bundle"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

// The cache of sets is bounded by seconds of media. An hour's segments take about 600 KB to list.
const (
	maxCachedSeconds = 50 * 3600
	// setOverheadSeconds stands for the memory that even an empty set takes.
	setOverheadSeconds = 10
)

// A Library gives links their renditions. It is safe for concurrent use.
type Library struct {
	store   *storage.Store
	maker   Maker
	sets    *weightedCache[storedSet] // by media id
	loads   singleflight.Group
	pieces  *pieceCache
	remotes *remoteSets
}

// A storedSet is a media's set as it was loaded from the catalog.
type storedSet struct {
	set *Set
	// index is set for a presentation.
	index *bundle.Index

	// The set is out of date once either of these has changed.
	newestPart string
	making     bool
}

func (s storedSet) isOf(media storage.Media, making bool) bool {
	return s.newestPart == media.Conversion.Newest && s.making == making
}

func (s storedSet) weight() float64 {
	return s.set.Duration + setOverheadSeconds
}

// NewLibrary returns a library that tells maker what viewers wait for. It reads the quotes of
// other systems with client.
func NewLibrary(store *storage.Store, maker Maker, client safehttp.Client) *Library {
	return &Library{
		store:   store,
		maker:   maker,
		sets:    newWeightedCache(maxCachedSeconds, storedSet.weight),
		pieces:  newPieceCache(),
		remotes: newRemoteSets(client),
	}
}

// Converts reports whether this node can convert anything at all.
func (l *Library) Converts() bool {
	return l.maker.Works()
}

// Set returns what a link plays: what had been made of it when the link was resolved, or more.
func (l *Library) Set(link *storage.Link) (*Set, error) {
	own, err := l.Own(link)
	if err != nil {
		return nil, err
	}
	awaitsExamination := !own.Examined() && own.Fault == ""
	if !link.Sending.IsReply() || awaitsExamination {
		return own, nil
	}
	return l.replySet(link, own)
}

// Own returns the set of a link's own file. A reply plays more than that.
func (l *Library) Own(link *storage.Link) (*Set, error) {
	stored, err := l.stored(link)
	if err != nil {
		return nil, err
	}
	// The stored set is shared between links, so this one gets a copy.
	set := *stored.set.lane(link.Lane)
	set.Fault = link.Media.Conversion.Fault
	if stored.making {
		set.unfinished = []*storage.Link{link}
	}
	return &set, nil
}

// Bundle returns the index of a link's presentation.
func (l *Library) Bundle(link *storage.Link) (*bundle.Index, error) {
	stored, err := l.stored(link)
	return stored.index, err
}

// stored returns the set of a link's media, from the cache if that is up to date.
func (l *Library) stored(link *storage.Link) (storedSet, error) {
	if link.Ended != "" {
		return storedSet{set: &Set{}}, nil
	}
	media := link.Media
	making := l.willConvert(media)
	if cached, found := l.sets.get(media.ID); found && cached.isOf(media, making) {
		return cached, nil
	}

	// All who wait for a media are woken together, and one of them loads it for the rest.
	key := fmt.Sprint(media.ID, " ", media.Conversion.Newest, " ", making)
	loaded, err, _ := l.loads.Do(key, func() (any, error) {
		return l.load(link, making)
	})
	return loaded.(storedSet), err
}

// load reads the set of a link's media into the cache, unless another call has just done so.
func (l *Library) load(link *storage.Link, making bool) (storedSet, error) {
	media := link.Media
	cached, found := l.sets.get(media.ID)
	if found && cached.isOf(media, making) {
		return cached, nil
	}

	set, err := Load(l.store, media.ID)
	if err != nil {
		return storedSet{}, fmt.Errorf("listing the renditions: %w", err)
	}
	// A presentation's index never changes, so it is read only once.
	index := cached.index
	if media.Type == bundle.Type && index == nil {
		index, err = l.readBundle(link)
		if err != nil {
			return storedSet{}, fmt.Errorf("reading the presentation: %w", err)
		}
	}
	if index != nil {
		set = layOutPresentation(index, set, making)
	}

	fresh := storedSet{set: set, index: index, newestPart: media.Conversion.Newest, making: making}
	l.sets.put(media.ID, fresh)
	return fresh, nil
}

// willConvert reports whether any node is going to make more of a media.
func (l *Library) willConvert(media storage.Media) bool {
	if media.Conversion.Done {
		return false
	}
	if l.maker.Works() {
		return true
	}
	// The key of sealed media is lent only to this node.
	return !media.Sealed && l.store.Others().Converts
}

func (l *Library) readBundle(link *storage.Link) (*bundle.Index, error) {
	file, err := l.store.Open(link)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return bundle.Read(file, file.Size())
}
