import { defineKind } from '../kube/kinds.ts';
import type { Client } from './client.ts';
import type { StoredPool } from './pool.ts';
import type { RouteRecord } from './route.ts';
import { apiVersion } from './schema.ts';

export const poolKind = defineKind<StoredPool>(apiVersion, 'BuildkitPool');
export const clientKind = defineKind<Client>(apiVersion, 'BuildkitClient');
export const routeKind = defineKind<RouteRecord>(apiVersion, 'BuildkitRoute');
