package admin

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
)

// A connection carries one command. The client sends a request on one line, then the command's data
// if it has any. The server sends a reply for each result, and a last one with Done set.

type request struct {
	Op string          `json:"op"`
	In json.RawMessage `json:"in"`
}

type reply[Out any] struct {
	Out   Out    `json:"out"`
	Done  bool   `json:"done,omitempty"`
	Error string `json:"error,omitempty"`
}

const socketName = "admin.sock"

// maxSocketPath is a little under the kernel's limit on the path of a socket, in bytes.
const maxSocketPath = 100

// socketPath returns a path to the socket that is short enough for the kernel. It may lead through
// an open descriptor of dataDir, so it is only valid until release is called.
func socketPath(dataDir string) (path string, release func(), err error) {
	path = filepath.Join(dataDir, socketName)
	if len(path) < maxSocketPath {
		return path, func() {}, nil
	}
	dir, err := os.Open(dataDir)
	if err != nil {
		return "", nil, err
	}
	path = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName)
	return path, func() { _ = dir.Close() }, nil
}
