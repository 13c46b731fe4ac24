// The JSON of ../overview.rs. Only the type checker reads this file.

/**
 * @typedef {object} Overview
 * @property {number} time
 * @property {boolean} catching_up
 * @property {[string, number][]} node_counts
 * @property {{state: string, fragments: number, zone: ?number, draining?: boolean, route?: string}[]} nodes
 * @property {[string, number][]} object_counts
 * @property {[number, number][]} margins
 * @property {[number, number][]} can_lose_zones
 * @property {StoredObject[]} objects
 * @property {number} unclaimed
 * @property {{bytes: number, disk_bytes: ?number, unreported_nodes: number, free_bytes: number, bucket_count: number}} usage
 * @property {number} nodes_out_of_inodes
 * @property {Repair} repair
 * @property {{lambda: ?number, mu: ?number, departures: number, basis: Basis}} model
 * @property {{finished: number, in_flight: number, bytes: number}} moves
 * @property {{packs: number, objects: number, merges: number, written_bytes: number}} packing
 * @property {?number} standbys
 * @property {Sample[]} history
 * @property {{nodes: string[], zones: string[], controllers: {address: string}[], objects: Name[], events: Entry[]}} [names] Only with the token.
 */

/** @typedef {{scheme: string, n: number, k: number, d: number, tau: number, live: number, state: string}} StoredObject */

/** @typedef {{departures: ?number, repairs: ?number, predicted_objects: number, unpredicted_objects: number, provisional: boolean}} Basis */

/** @typedef {{name: string, size: number, reason: string}} Name */

/** @typedef {{time: number, object: string, live: number, event: string, payload_bytes?: number, wasted_bytes?: number}} Entry */

/**
 * @typedef {object} Repair
 * @property {number} finished
 * @property {number} failed
 * @property {number} in_flight
 * @property {number} payload_bytes
 * @property {number} measured_rate
 * @property {?number} predicted_rate
 */

/**
 * @typedef {object} Sample
 * @property {number} time
 * @property {number} payload_bytes
 * @property {number} wasted_bytes
 * @property {?number} predicted_bytes
 * @property {number} measured_rate
 * @property {?number} predicted_rate
 */

export {};
