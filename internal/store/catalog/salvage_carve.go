package catalog

// maxCarvedSize keeps a damaged element from having much of the file read.
const maxCarvedSize = 16 << 20

// A carver takes records out of pages that are damaged, or whose table is not known. It trusts no
// header: a record counts if its checksum fits one of the tables.
type carver struct {
	file pageFile
	kind recordKind
	// guess is [RepairPlan.Guess].
	guess  func(key string, value []byte) string
	tables []string
	emit   func(table string, key, value []byte)
}

// carvePage looks at a page. If it is known where the page belongs, hint names the table.
func (c carver) carvePage(id uint64, hint string) {
	if id < firstDataPage || id >= c.file.pages {
		return
	}
	offset := int64(id) * c.file.pageSize
	first, err := c.file.read(offset, c.file.pageSize)
	if err != nil {
		return
	}
	c.carve(first, hint, func(start, end int64) []byte {
		data, _ := c.file.read(offset+start, end-start) // What cannot be read has no records.
		return data
	})
}

func (c carver) carveInline(p page, hint string) {
	c.carve(p, hint, func(int64, int64) []byte { return nil })
}

// carve tries every place where a leaf can have an element. beyond reads what overflows p.
func (c carver) carve(p page, hint string, beyond func(start, end int64) []byte) {
	// The elements end where the first record begins.
	end := int64(len(p))
	for i := 0; int64(pageHeaderSize+(i+1)*elementSize) <= end; i++ {
		e := p.leafElement(i)
		if e.keySize == 0 || e.keySize > maxKeyLength || e.end() > maxCarvedSize {
			continue
		}
		var data []byte
		if e.end() <= int64(len(p)) {
			data = p[e.start:e.end()]
		} else {
			data = beyond(e.start, e.end())
		}
		if data == nil {
			continue
		}

		key := data[:e.keySize]
		stored := data[e.keySize:]
		table, value := c.identify(e, key, stored, hint)
		switch {
		case table != "":
			c.emit(table, key, value)
			end = min(end, e.start)
		case len(stored) > bucketHeaderSize+pageHeaderSize && e.flags&bucketFlag != 0:
			c.carveInline(stored[bucketHeaderSize:], string(key))
		}
	}
}

// identify returns the table and the value of a sound record, or "".
func (c carver) identify(e element, key, stored []byte, hint string) (string, []byte) {
	for _, table := range c.tables {
		if value, sound := summed.decode(table, key, stored); sound {
			return table, value
		}
	}
	if c.kind == summed || e.flags != 0 {
		return "", nil
	}

	table := hint
	if table == "" {
		table = c.guess(string(key), stored)
	}
	if value, sound := c.kind.decode(table, key, stored); sound {
		return table, value
	}
	return "", nil
}
