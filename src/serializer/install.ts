import { useSerializer } from '../core/outside/store/serializer.js';
import { devalueSerializer } from './devalue.js';

useSerializer(devalueSerializer);
