// The library looks for this polyfill as it loads, so everything imports it through here.
import 'reflect-metadata';

export * from '@peculiar/x509';
